import { quote, WakelogError } from '../../../../protocol/errors.js'
import { isStringList } from '../../../../support/json.js'
import { unknownKey } from '../../../../support/suggest.js'
import type { McpConfig } from './config.js'
import { byName } from './settings.js'

type Check = [expected: string, holds: (value: unknown) => boolean]

const code: Check = ['a function', (value) => typeof value === 'function']

const checks: Record<Exclude<keyof McpConfig, 'servers'>, Check> = {
  configFiles: [
    'true, false or a list of paths',
    (value) => typeof value === 'boolean' || isStringList(value),
  ],
  policy: code,
  openAuthorizeUrl: code,
  oauthRedirectBase: [
    'an http or https URL',
    (value) => typeof value === 'string' && /^https?:\/\//.test(value) && URL.canParse(value),
  ],
  samplingHandler: code,
}

/** Checks the config key `mcp`. A mistake inside one server does not throw: it becomes its status. */
export function checkMcpConfig(config: McpConfig): void {
  const unknown = unknownKey(config, ['servers', ...Object.keys(checks)])
  if (unknown) throw new WakelogError('INVALID_CONFIG', `"mcp" has an ${unknown}`)
  byName(config.servers ?? {}, 'mcp.servers')

  for (const [key, [expected, holds]] of Object.entries(checks)) {
    const value: unknown = Reflect.get(config, key)
    if (value === undefined || holds(value)) continue
    throw new WakelogError('INVALID_CONFIG', `mcp.${key} is ${quote(value)}. Give ${expected}.`)
  }
}
