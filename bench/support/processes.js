// The processes and folders of a benchmark. All are cleared away when it ends.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve as resolvePath } from 'node:path'
import { createJiti } from 'jiti'

export const root = join(import.meta.dirname, '../..')
export const command = join(root, 'dist/cli/main.js')

export const { freePort, startPostgres } = await createJiti(import.meta.url).import(
  '../../test/support/postgres-server.ts',
)

const scratch = mkdtempSync(join(tmpdir(), 'wakelog-bench-'))
const children = new Set()
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL')
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 })
})

export const newFolder = () => mkdtempSync(join(scratch, 'data-'))

export function launch(program, args, env = {}) {
  const { DATABASE_URL, AGENTS_TOKEN, ...inherited } = process.env
  const child = spawn(program, args, {
    cwd: scratch,
    env: { ...inherited, XDG_CONFIG_HOME: scratch, ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  children.add(child.on('exit', () => children.delete(child)))
  return child
}

/** Runs a script until it has printed its address. */
export function startScript(script, args = [], env = {}) {
  const child = launch(process.execPath, [resolvePath(root, script), ...args], env)
  return new Promise((resolve, reject) => {
    child.once('exit', () => reject(new Error(`${script} ended.`)))
    child.stdout.on('data', (text) => {
      const [url] = /http:\/\/\S+/.exec(text) ?? []
      if (url) resolve({ url, child })
    })
  })
}

export function startWakelog({
  checkout = root,
  dataDir = newFolder(),
  config = 'bench/app.config.js',
  flags = [],
  env,
} = {}) {
  const file = config ? [resolvePath(root, checkout, config)] : []
  return startScript(
    join(checkout, 'dist/cli/main.js'),
    ['start', ...file, '--port', '0', '--data', dataDir, ...flags],
    env,
  )
}

export async function end(child, signal = 'SIGKILL') {
  if (children.has(child)) await Promise.all([once(child, 'exit'), child.kill(signal)])
}

export function residentMb(processes) {
  const pids = processes.map(({ pid }) => pid).join()
  const sizes = String(execFileSync('ps', ['-o', 'rss=', '-p', pids]))
    .trim()
    .split(/\s+/)
  return Math.round(sizes.reduce((sum, each) => sum + Number(each), 0) / 1024)
}

/** The seconds of CPU that processes have used. Only Linux says. */
export function cpuSeconds(processes) {
  if (process.platform !== 'linux') return NaN
  const fields = processes.flatMap(({ pid }) =>
    readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ').slice(13, 15),
  )
  return fields.reduce((sum, ticks) => sum + ticks / 100, 0)
}
