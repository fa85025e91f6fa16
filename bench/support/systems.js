// Each system that is compared: how it starts, and how one adds to a counter in it.
import { execSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { askCounter } from './load.js'
import { freePort, launch, newFolder, root, startScript, startWakelog } from './processes.js'

const peers = join(root, 'bench/peers')

export function installPeers() {
  if (existsSync(join(peers, 'node_modules'))) return
  execSync('npm install --no-package-lock --ignore-scripts', { cwd: peers, stdio: 'inherit' })
}

const single = ({ url, child }, add) => ({ urls: [url], processes: [child], add })
const addPlainly = ({ call }, id) => call('POST', `/${id}`, '{}')

async function startRestate() {
  const service = await startScript('bench/peers/restate.js', [], { RESTATE_LOGGING: 'ERROR' })
  const [ingress, admin, fabric] = [await freePort(), await freePort(), await freePort()]
  const binary = `@restatedev/restate-server-${process.platform}-${process.arch}/bin/restate-server`
  const flags = [
    '--no-logo',
    '--listen-mode',
    'tcp',
    '--log-filter',
    'error',
    '--base-dir',
    newFolder(),
  ]
  const server = launch(join(peers, 'node_modules', binary), flags, {
    RESTATE_BIND_IP: '127.0.0.1',
    RESTATE_ADVERTISED_HOST: '127.0.0.1',
    RESTATE_BIND_ADDRESS: `127.0.0.1:${fabric}`,
    RESTATE_INGRESS__BIND_ADDRESS: `127.0.0.1:${ingress}`,
    RESTATE_ADMIN__BIND_ADDRESS: `127.0.0.1:${admin}`,
    RESTATE_DISABLE_TELEMETRY: 'true',
    RESTATE_DEFAULT_NUM_PARTITIONS: '1',
  })
  server.stdout.resume()

  async function post(port, path, body) {
    const init = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    }
    for (let attempt = 0; attempt < 300; attempt++) {
      if ((await fetch(`http://127.0.0.1:${port}${path}`, init).catch(() => {}))?.ok) return
      await sleep(100)
    }
    throw new Error('Restate did not start.')
  }
  await post(admin, '/deployments', { uri: service.url })
  await post(ingress, '/counter/first/add', {})
  const add = ({ call }, id) => call('POST', `/counter/${id}/add`, '{}')
  return { urls: [`http://127.0.0.1:${ingress}`], processes: [server, service.child], add }
}

export const systems = {
  floor: async () => single(await startScript('bench/floor.js', [newFolder()]), addPlainly),
  wakelog: async () => single(await startWakelog(), askCounter),
  async 'wakelog-worker'() {
    const server = await startWakelog({ config: null })
    const worker = await startScript('bench/worker.js', [server.url])
    return { urls: [server.url], processes: [server.child, worker.child], add: askCounter }
  },
  restate: startRestate,
  'wakelog-postgres': async (postgres) =>
    single(await startWakelog({ flags: ['--database-url', await postgres()] }), askCounter),
  async dbos(postgres) {
    return single(await startScript('bench/peers/dbos.js', [await postgres()]), addPlainly)
  },
}

/** A system by its name, or the Wakelog of another checkout, which is built, by its path. */
export function findSystem(name) {
  if (Object.hasOwn(systems, name)) return systems[name]
  if (existsSync(resolve(root, name, 'dist/cli/main.js')))
    return async () => single(await startWakelog({ checkout: name }), askCounter)
  const known = Object.keys(systems).join(', ')
  throw new Error(`"${name}" is neither a built checkout nor one of: ${known}.`)
}
