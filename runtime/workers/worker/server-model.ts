import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Welcome } from '../../../protocol/work/workers.js'
import type { ModelChoice, ModelOption } from '../../agent/providers/provider.js'

/**
 * The server's default model, as a worker has it. For one of the AI SDK that is a model which fails
 * and says why, since Wakelog's own default would take the conversation to another service.
 */
export function serverModel({ model, languageModelId }: Welcome): ModelOption | undefined {
  if (languageModelId === undefined) return model as ModelChoice | undefined
  const message = `The server's model is the AI SDK model ${quote(languageModelId)}, which cannot be sent to a worker. Give it to createRuntimeHandler as "model" too.`
  return {
    specificationVersion: 'v4',
    provider: 'server',
    modelId: languageModelId,
    doStream: () => Promise.reject(new WakelogError('ERR_CONFIG', message)),
  }
}
