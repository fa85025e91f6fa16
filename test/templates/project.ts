import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { execFileSync } from 'node:child_process'
import { afterAll, beforeAll } from 'vitest'
import { projectFiles } from '../../cli/init/project.js'
import { root } from '../support/folders.js'
import { launch, startProcess } from '../support/processes.js'

export const OPERATOR_TOKEN = 'the-token-of-the-operator'

const vite = join(root, 'node_modules/vite/bin/vite.js')

export const project = { folder: undefined }

/** What `agents init --react` writes, with this checkout's packages in place of an install. */
beforeAll(() => {
  const folder = (project.folder = mkdtempSync(join(tmpdir(), 'wakelog-page-')))
  const place = (name) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    return join(folder, name)
  }
  const { files } = projectFiles('my-app', true)
  for (const [name, content] of files) writeFileSync(place(name), content)
  const { dependencies, devDependencies } = JSON.parse(files.get('package.json'))
  for (const name of Object.keys({ ...dependencies, ...devDependencies })) {
    const target = name === 'wakelog' ? root : join(root, 'node_modules', name)
    symlinkSync(target, place(`node_modules/${name}`), 'junction')
  }

  writeFileSync(place('.env'), `AGENTS_TOKEN=${OPERATOR_TOKEN}\n`)
  const env = { ...process.env, NODE_ENV: 'production', AGENTS_TOKEN: OPERATOR_TOKEN }
  execFileSync(process.execPath, [vite, 'build', 'web'], { cwd: folder, env })
  rmSync(place('.env'))
}, 240_000)

afterAll(() => rmSync(project.folder, { recursive: true, force: true }))

/** The project's server, and its built page behind the proxy of its own Vite config. */
export async function startApp(env = {}) {
  const server = await startProcess(join(project.folder, 'agents.config.ts'), { env })
  const web = launch(
    process.execPath,
    [vite, 'preview', 'web', '--port', '0', '--host', '127.0.0.1'],
    {
      cwd: project.folder,
      env: { AGENTS_URL: server.url, NO_COLOR: '1' },
    },
  )
  const [, url] = await web.printed(/(http:\S+)\n/)
  return { server, url }
}
