/** The types behind runs and webhooks, as the config's `builtins` sets them up. */
import type { Duration, EntityRegistry } from '../../../authoring.js'
import { isLoopback } from '../../../../protocol/api/urls.js'
import type { AssistantOptions } from '../../../../entities/assistant.js'
import { checkOptions } from '../../../../entities/options.js'
import { checkHosts } from '../../../../entities/tools/web/address-rule.js'
import { createWebhook } from '../../webhooks/types/webhook.js'
import { createNotifier } from './notifier.js'
import { createRun, type RunTypeOptions } from './run.js'

/** The keys of `builtins` for runs and webhooks. */
export interface RunsConfig {
  /** `false` leaves the type `run` out. */
  runs?: boolean | Pick<RunTypeOptions, 'allowedHosts'>
  /** `false` leaves the type `webhook` out. `timeout` is for one attempt, by default 30 seconds. */
  webhooks?: boolean | { timeout?: Duration }
}

/** Who can reach the server. With no `host`, anyone is taken to. */
export interface Exposure {
  host?: string
  port?: number | false
  token?: string
}

export const runsFields = { runs: ['flag', 'object'], webhooks: ['flag', 'object'] } satisfies {
  [Key in keyof RunsConfig]: ('flag' | 'object')[]
}

export function defineRunTypes(
  registry: Pick<EntityRegistry, 'define'>,
  options: AssistantOptions,
  { runs = true, webhooks = true, host = '', port, token }: RunsConfig & Exposure,
): void {
  const isLocal = isLoopback(host)
  const isOpen = isLocal && token === undefined
  // With no port it is mounted in another app, which may listen anywhere.
  const isOnLoopback = isOpen || (isLocal && port !== false)

  const forRuns = typeof runs === 'object' ? runs : {}
  const forWebhooks = typeof webhooks === 'object' ? webhooks : {}
  checkOptions('builtins.runs', forRuns, { allowedHosts: ['flag', 'texts'] })
  checkOptions('builtins.webhooks', forWebhooks, { timeout: 'duration' })
  checkHosts('builtins.runs.allowedHosts', forRuns.allowedHosts)

  const delivery = { ...options, ...forWebhooks, isOnLoopback }
  if (runs) registry.define('run', createRun({ ...options, ...forRuns, isOpen }))
  if (runs && webhooks) registry.define('run-notifier', createNotifier(delivery))
  if (webhooks) registry.define('webhook', createWebhook(delivery))
}
