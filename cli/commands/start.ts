import { loadEnvFile } from '../env-file.js'
import { configRemedy, findConfig } from '../find-config.js'
import { withFlags, type ServerFlags } from '../serve/settings.js'
import { say } from '../terminal.js'

interface Options extends ServerFlags {
  watch?: boolean
  detach?: boolean
}

/** `.env` is read by the process that runs the server, which may be a child. */
export const skipsEnvFile = true

export async function run(given: string | undefined, options: Options): Promise<void> {
  const file = findConfig(given)
  if (!file)
    say(
      `There is no agents.config.ts here, so the server has no entity types of yours. ${configRemedy()}`,
    )

  const job = { file: given, flags: options, watch: options.watch === true }
  if (options.detach) return (await import('../serve/detach.js')).detach(job)
  if (options.watch) return (await import('../serve/supervisor.js')).superviseHere(job)

  await loadEnvFile()
  const [{ loadConfigWithBuild }, { serveHere }] = await Promise.all([
    import('../load-config.js'),
    import('../serve/here.js'),
  ])
  await serveHere(withFlags(await loadConfigWithBuild(file), options))
}
