/** Which files and tests each tier runs. CONTRIBUTING.md says what belongs in which. */
import { readdirSync, readFileSync } from 'node:fs'
import { join, posix } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))

export const tags = [
  { name: 'system', description: 'Needs Postgres, workers, a browser, a compiler or a shell.' },
  { name: 'package', description: 'Installs from the registry.', timeout: 1_200_000 },
  { name: 'slow', description: 'Runs in the slow tier alone.', timeout: 1_200_000 },
  { name: 'isolated', description: 'Its file mocks a module, sets a global or opens a browser.' },
]

/** The source of a test file, with that of the test files that it imports to run again. */
function sourceOf(path) {
  const own = readFileSync(join(root, path), 'utf8')
  const imported = [...own.matchAll(/^import '(.*\.test)\.js'/gm)]
  return own + imported.map(([, name]) => sourceOf(posix.join(path, `../${name}.ts`))).join('')
}

/**
 * Vitest loads a file even if its filter leaves no test of it. So a tier also chooses files, by
 * their source: `is` finds a tag on the whole file, and `has` finds it on any test.
 */
export const files = readdirSync(join(root, 'test'), { recursive: true })
  .filter((name) => /\.test\.tsx?$/.test(name))
  .map((name) => {
    const path = `test/${name.replaceAll('\\', '/')}`
    const source = sourceOf(path)
    const is = (tag) => source.includes(`@module-tag ${tag}`)
    const has = (tag) => is(tag) || new RegExp(`tags: \\[[^\\]]*'${tag}'`).test(source)
    return { path, is, has, calls: (helper) => source.includes(`${helper}(`) }
  })

const isQuick = ({ is }) => !['system', 'package', 'slow'].some(is)

/** Loading the runtime and warming it up costs more than most files do, so these share processes. */
export const sharesProcess = ({ is }) => !['isolated', 'package', 'slow'].some(is)

/** The behaviour tests, which run a second time on Postgres. */
const behaviour = [
  /^test\/runtime\/(engine|handler|http)\//,
  /^test\/runtime\/agent\/(loop|tools|(background-)?approvals|interruptions|trees)\.test/,
  /^test\/client\/(client|live)\.test/,
  /^test\/runtime\/features\/(streams|webhooks)\//,
  /^test\/runtime\/features\/(runs\/runs|files\/in-store)\.test/,
]
const stale = behaviour.find((pattern) => !files.some(({ path }) => pattern.test(path)))
if (stale) throw new Error(`No test file matches ${stale}. Mend the list in test/tiers.ts.`)

const isBehaviour = ({ path }) => behaviour.some((pattern) => pattern.test(path))

/**
 * A tier runs the tests that pass its `filter` in the files that it `takes`, and then all of the
 * files that it `repeats` on Postgres. One that repeats none starts no Postgres.
 */
export const tiers = {
  quick: { filter: '!system && !package && !slow', takes: isQuick },
  system: {
    filter: 'system && !slow',
    takes: ({ has, calls }) => has('system') || calls('eachStore'),
    repeats: isBehaviour,
  },
  package: { filter: 'package && !slow', takes: ({ has }) => has('package') },
  slow: {
    takes: ({ path, has, calls }) => has('slow') || calls('sized') || path.startsWith('test/cli/'),
    repeats: (file) => isBehaviour(file) && file.calls('sized'),
    isFullSize: true,
  },
}

/** What Vitest runs when no tier is named, so that any file can be run by its name. */
export const everything = { takes: () => true, repeats: isBehaviour }
