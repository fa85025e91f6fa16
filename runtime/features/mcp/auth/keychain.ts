/** Keeping an OAuth sign-in in the system's keychain. */
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { parseJson } from '../../../../protocol/decode.js'
import { WakelogError } from '../../../../protocol/errors.js'
import type { OAuthClient, OAuthTokens, Persistence } from '../config/config.js'

/** A system's keychain, through its command. A secret goes by standard input, where `ps` cannot see it. */
interface Keychain {
  /** The most characters that one item can hold. */
  room: number
  get(service: string, account: string): Promise<string>
  set(service: string, account: string, value: string): Promise<unknown>
}

const keychains: Partial<Record<NodeJS.Platform, Keychain>> = {
  darwin: {
    // `security -i` reads lines of up to 4096 bytes.
    room: 3700,
    get: (service, account) =>
      run('security', ['find-generic-password', '-s', service, '-a', account, '-w'], '', 44),
    set: (service, account, value) =>
      run('security', ['-i'], `add-generic-password -U -s ${service} -a ${account} -w ${value}\n`),
  },
  linux: {
    room: 8000,
    get: (service, account) =>
      run('secret-tool', ['lookup', 'service', service, 'account', account], '', 1),
    set: (service, account, value) =>
      run(
        'secret-tool',
        ['store', `--label=${service}`, 'service', service, 'account', account],
        value,
      ),
  },
}

/** Keeps a sign-in in the keychain of macOS or Linux. Spread the result into `auth`. */
export async function keychainPersistence(options: { server: string }): Promise<Persistence> {
  const keychain = keychains[process.platform] ?? noKeychain('There is no keychain to use here')
  const account = options.server.replace(
    /[^\w.-]/g,
    (each) => `+${each.charCodeAt(0).toString(16)}+`,
  )
  const encode = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64')

  async function get<Value>(service: string): Promise<Value | undefined> {
    const json = Buffer.from(await keychain.get(service, account), 'base64').toString()
    return json ? (parseJson(json, `The keychain's item "${service}"`) as Value) : undefined
  }

  return {
    client: await get<OAuthClient>('wakelog-mcp-client'),
    tokens: await get<OAuthTokens>('wakelog-mcp-tokens'),
    onClientRegistered: (client) => keychain.set('wakelog-mcp-client', account, encode(client)),
    async onTokensChanged(tokens) {
      // An access token that does not fit is dropped, since the refresh token can get a new one.
      const forms = [tokens, { ...tokens, accessToken: '', expiresAt: 0 }].map(encode)
      const value = forms.find(({ length }) => length <= keychain.room)
      await keychain.set(
        'wakelog-mcp-tokens',
        account,
        value ?? noKeychain('The tokens are too long for the keychain'),
      )
    },
  }
}

function noKeychain(why: string): never {
  throw new WakelogError('INVALID_CONFIG', `${why}. Use file persistence.`)
}

/** Runs a keychain command. Its output is empty if it exits with the code `missing`. */
async function run(
  command: string,
  args: string[],
  input: string,
  missing?: number,
): Promise<string> {
  type Exit = { code?: unknown; stdout: string; stderr: string }
  const running = promisify(execFile)(command, args, { timeout: 60_000 })
  running.child.stdin?.on('error', () => {}).end(input)
  const { code = 0, stdout, stderr }: Exit = await running.catch((error: Exit) => error)
  // `secret-tool` ends with 1 for every failure, but is silent about a missing item.
  if (code === 0 || (code === missing && (missing !== 1 || !stderr))) return stdout.trim()
  if (code === 'ENOENT') return noKeychain(`The keychain's command "${command}" is not installed`)
  return noKeychain(
    `The keychain's command "${command}" failed${input ? '' : `: ${stderr.trim()}`}`,
  )
}
