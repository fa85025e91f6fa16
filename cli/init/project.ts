/** The files of a new project: those under templates/, and two that are made here. */
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { manifest, ownPath } from '../own-package.js'

type Files = Map<string, string | Buffer>

/** `tarball` is where the project expects its copy of Wakelog. */
export function projectFiles(
  folderName: string,
  react: boolean,
): { files: Files; tarball: string } {
  const name = packageName(folderName)
  const tarball = `vendor/wakelog-${manifest.version}.tgz`
  const files: Files = new Map([
    ['package.json', asJson(packageJson(name, tarball, react))],
    ['tsconfig.json', asJson(tsconfig(react))],
  ])

  for (const template of react ? ['app', 'react'] : ['app']) {
    for (const [path, text] of filesUnder(ownPath('templates', template))) {
      // npm leaves some files whose names begin with a dot out of a package.
      const target = path.replace(/^_/, '.')
      // A later template's README goes on where the earlier one's ends.
      const before = files.has(target) ? `${String(files.get(target))}\n` : ''
      files.set(target, before + text.replace(/^# my-app/, `# ${name}`))
    }
  }
  return { files, tarball }
}

function* filesUnder(folder: string, prefix = ''): Generator<[path: string, text: string]> {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name)
    if (entry.isDirectory()) yield* filesUnder(path, `${prefix}${entry.name}/`)
    else yield [prefix + entry.name, readFileSync(path, 'utf8')]
  }
}

/** npm allows few characters in a name, and a project named "wakelog" would import itself. */
function packageName(folderName: string): string {
  const name = folderName
    .toLowerCase()
    .replace(/[^a-z0-9._-]+/g, '-')
    .replace(/^[._-]+|-+$/g, '')
  return name === '' || name === 'wakelog' ? 'my-app' : name
}

function packageJson(name: string, tarball: string, react: boolean): object {
  // The versions that this Wakelog is tested with.
  const known = { ...manifest.dependencies, ...manifest.devDependencies }
  const versions = (names: string[]) =>
    Object.fromEntries(names.sort().map((each) => [each, known[each]]))
  const forPage = (...names: string[]) => (react ? names : [])

  return {
    name,
    private: true,
    type: 'module',
    scripts: {
      dev: 'agents start --watch',
      start: 'agents start',
      ...(react && { web: 'vite web', 'build:web': 'vite build web' }),
      test: 'vitest run',
      check: 'tsc',
    },
    dependencies: {
      ...versions([
        '@sinclair/typebox',
        ...forPage('lucide-react', 'react', 'react-dom', 'react-markdown', 'remark-gfm'),
      ]),
      wakelog: `file:${tarball}`,
    },
    devDependencies: versions([
      '@types/node',
      'typescript',
      'vitest',
      ...forPage('@types/react', '@types/react-dom', 'vite'),
    ]),
    allowScripts: { 'better-sqlite3': true },
  }
}

function tsconfig(react: boolean): object {
  return {
    compilerOptions: {
      target: 'ES2023',
      module: 'NodeNext',
      types: ['node'],
      ...(react && { jsx: 'react-jsx' }),
      strict: true,
      skipLibCheck: true,
      noEmit: true,
    },
  }
}

function asJson(value: object): string {
  return `${JSON.stringify(value, null, 2)}\n`
}
