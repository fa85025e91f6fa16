/** The `.env` file of the working directory. */
import { createRequire } from 'node:module'
import { say } from './terminal.js'

// An ES import of `node:fs` evaluates all its lazy exports, which slows short commands down.
const { statSync } = createRequire(import.meta.url)('node:fs') as typeof import('node:fs')

/** The environment as it was given, for a process that reads the file anew. */
export const givenEnvironment = { ...process.env }

/** Where the file would be. An empty `AGENTS_ENV_FILE` stands for none. */
export const envFile = process.env.AGENTS_ENV_FILE ?? '.env'

/** Sets the file's variables, except those that are set already. Gives what the file holds. */
export async function loadEnvFile(
  warn = (warning: string) => say(`warning: ${warning}`),
): Promise<Record<string, string> | undefined> {
  // A folder named `.env` is a Python virtualenv. A file named by `AGENTS_ENV_FILE` must exist.
  const isThere = statSync('.env', { throwIfNoEntry: false })?.isDirectory() === false
  if (envFile === '' || (envFile === '.env' && !isThere)) return undefined

  const [{ parse }, { readText }, { lintEnv }] = await Promise.all([
    import('dotenv'),
    import('./input.js'),
    import('./env-warnings.js'),
  ])
  const text = await readText(envFile)
  const variables = parse(text)
  for (const [name, value] of Object.entries(variables)) process.env[name] ??= value

  for (const warning of lintEnv(text, variables, envFile)) warn(warning)
  return variables
}
