/** Starting a run, with the entity that sends its webhooks. */
import { randomUUID } from 'node:crypto'
import { hasCode, quote, WakelogError } from '../../../protocol/errors.js'
import { partSecrets, runEvents, type RunOptions } from './wire/options.js'
import { NOTIFIER_TAG } from './wire/response.js'
import { webhookSecrets } from '../webhooks/secrets.js'
import type { Target, EntityRecord } from '../../store/records/streams.js'
import type { Commands } from '../../engine/operations/commands.js'

/**
 * The notifier is spawned first, so that no run is ever without one. It sends only if the run's tag
 * names it, so an orphan from a crash or a repeated start sends nothing.
 */
export async function startRun(
  commands: Commands,
  address: Target,
  { runId, webhook, tags: labels = {}, secrets: named, ...given }: RunOptions & { runId: string },
): Promise<EntityRecord> {
  if (Object.hasOwn(labels, NOTIFIER_TAG))
    throw new WakelogError('INVALID_REQUEST', `The tag "${NOTIFIER_TAG}" is taken. Rename it.`)
  const { args, secrets } = partSecrets(given)
  const notifier = { ...address, path: `/run-notifier/${randomUUID()}` }
  const task = args.task ?? args.messages?.findLast(({ role }) => role !== 'system')?.content
  let isUsed = false

  try {
    if (webhook) {
      const { url, events = runEvents } = webhook
      const options = { args: { runId, url, events }, secrets: webhookSecrets(webhook) }
      await commands.spawn(notifier, options)
    }
    const { entity, created } = await commands.spawn(address, {
      args,
      secrets: { ...named, ...secrets },
      tags: {
        ...labels,
        ...(args.nodeId !== undefined && { nodeId: args.nodeId }),
        ...(webhook && { [NOTIFIER_TAG]: notifier.path }),
      },
      // The loop takes it for the task itself. It is there so that the timeline shows the task.
      initialMessage: typeof task === 'string' ? { text: task } : undefined,
    })
    isUsed = created
    return entity
  } catch (error) {
    // After a server error the run may exist all the same, so its notifier must stay.
    isUsed = !(error instanceof WakelogError) || error.status >= 500
    throw explained(error, runId)
  } finally {
    if (webhook && !isUsed) await commands.kill(notifier, { purge: true }).catch(() => {})
  }
}

function explained(error: unknown, runId: string): unknown {
  if (hasCode(error, 'UNKNOWN_TYPE')) {
    const message = `This server has runs or webhooks turned off in the config's "builtins".`
    return new WakelogError('UNKNOWN_TYPE', message)
  }
  if (hasCode(error, 'ENTITY_EXISTS')) {
    const message = `The run ${quote(runId)} was started with other options, or was killed. Use another runId.`
    return new WakelogError('ENTITY_EXISTS', message)
  }
  if (!hasCode(error, 'SCHEMA_VALIDATION_FAILED')) return error
  return new WakelogError('INVALID_REQUEST', error.message.replace(/^.*? its schema: /, ''))
}
