import { DEFAULT_PORT } from '../../protocol/api/urls.js'
import { loadConfigWithBuild } from '../load-config.js'
import { ownPath } from '../own-package.js'
import { serveHere } from '../serve/here.js'
import { withFlags, type ServerFlags } from '../serve/settings.js'
import { say } from '../terminal.js'

/** Serves the project that `agents init` would write, without writing it. */
export async function run(flags: ServerFlags): Promise<void> {
  const starter = await loadConfigWithBuild(ownPath('templates/app/agents.config.ts'))
  // It has its own data, so that its counter and chat never run a project's entities of those types.
  const own = { dataDir: '.agents/quickstart', databaseUrl: false } as const
  const config = withFlags({ ...starter, ...own }, flags)
  const url = await serveHere(config)

  const where = url === `http://127.0.0.1:${DEFAULT_PORT}` ? '' : ` --url ${url}`
  const { ANTHROPIC_API_KEY, OPENAI_API_KEY } = process.env
  const hasKey = Boolean(ANTHROPIC_API_KEY || OPENAI_API_KEY)
  const steps = [
    'send counter/a hi --spawn --wait',
    'send chat/a What is 6 times 7 --spawn --wait',
    'observe chat/a',
    ...(hasKey ? ['chat horton/a'] : []),
  ]
  say(`
Open the console at ${url}, or try these in another terminal${config.token ? ', with AGENTS_TOKEN set' : ''}:

${steps.map((step) => `  agents ${step}${where}`).join('\n')}

${
  hasKey
    ? 'horton is a general assistant. It can read and change the files in this folder.'
    : 'A stand-in answers for the model. For a real one, put ANTHROPIC_API_KEY or OPENAI_API_KEY in .env.'
}
The data is kept in ${config.databaseUrl ? 'Postgres' : config.dataDir}. For a project of your own: agents init my-app`)
}
