import { defineTool, parseDuration, type AgentTool } from '../../../runtime/authoring.js'
import { tryParseJson } from '../../../support/json.js'
import { badOption, checkOptions, notAmong } from '../../options.js'
import { oneOf, parameters, refusal, text } from '../calls.js'
import { asText } from '../text.js'
import { deadline } from '../time-limits.js'
import { lowerCased } from './api-auth.js'
import { callService, type ApiOptions } from './api-exchange.js'
import { checkService, METHODS, methodsOf, urlOf, type ApiService } from './api-services.js'

/** Headers that a model may not set: they could forge an identity, or bypass the service's rules. */
const RESERVED =
  /^((proxy-)?authorization|cookie|host|forwarded|x-forwarded-.*|x-(original|rewrite)-ur[il]|x-(http-)?method(-override)?|connection|content-length|transfer-encoding|accept-encoding|range)$/

/** `api_call`: requests to named services, with credentials that the model never sees. */
export function createApiCallTool(options: ApiOptions): AgentTool {
  checkApiOptions(options)
  const { services } = options
  const names = services.map(({ name }) => name)

  return defineTool({
    name: 'api_call',
    label: 'Call an API',
    description: `Makes an HTTP request to one of these services. Credentials are added for you.\n${services.map(describe).join('\n')}`,
    parameters: parameters(
      {
        service: oneOf(names, 'The name of the service.'),
        method: oneOf(METHODS, 'The default is GET.'),
        path: text('Below the base URL of the service, such as /items/7.'),
        query: { type: 'object', description: 'Query parameters. A list repeats its name.' },
        headers: { type: 'object', additionalProperties: { type: 'string' } },
        body: { description: 'A string is sent as it is, and anything else as JSON.' },
      },
      'service',
      'path',
    ),

    async execute(_id, params, cancel, _onUpdate, call) {
      const service = services.find(({ name }) => name === params.service)
      if (!service) throw refusal(notAmong('There is no service', params.service, names))
      const { method = 'GET', query = {} } = params
      const url = urlOf(service, params.path)
      for (const [name, values] of Object.entries(query)) {
        for (const value of [values].flat()) url.searchParams.append(name, asText(value))
      }

      const body = toBody(service, method, params.body)
      const isRead = method === 'GET' || method === 'HEAD'
      const headers = {
        ...(body !== undefined && { 'content-type': typeOf(body) }),
        ...(!isRead && call && { 'idempotency-key': call.idempotencyKey }),
        ...lowerCased(params.headers, (name) => !RESERVED.test(name)),
        ...lowerCased(service.headers),
      }
      const limitMs = parseDuration(service.timeout ?? '30s', 'timeout')
      const { timeout, signal } = deadline(limitMs, cancel)

      try {
        return await callService(options, service, { method, url, headers, body, signal })
      } catch (error) {
        if (!timeout.aborted) throw error
        throw refusal('The service did not answer in time. The call may have taken effect.')
      }
    },
  })
}

function checkApiOptions(options: ApiOptions): void {
  checkOptions(
    'api',
    options,
    { services: 'list', env: 'object', resolveAuth: 'code', onRequest: 'code', onResponse: 'code' },
    'services',
  )
  const { services, resolveAuth } = options
  if (services.length === 0) throw badOption('api.services is empty. Give at least one.')
  for (const [index, service] of services.entries()) {
    const what = `api.services[${index}]`
    checkService(what, service)
    if (services.findIndex(({ name }) => name === service.name) < index)
      throw badOption(`${what} has the name "${service.name}", which is taken. Rename one.`)
    if (service.auth?.type === 'custom' && !resolveAuth)
      throw badOption(`${what} has custom auth, so api needs a resolveAuth function.`)
  }
}

function describe(service: ApiService): string {
  const { name, description, allowedPaths } = service
  const paths = allowedPaths ? ` on ${allowedPaths.join(', ')}` : ''
  return `- ${name} (${methodsOf(service).join(', ')}${paths})${description ? `: ${description}` : ''}`
}

function toBody(service: ApiService, method: string, given: unknown): string | undefined {
  if (given === undefined || given === null) return undefined
  if (method === 'GET' || method === 'HEAD') throw refusal(`A ${method} request has no body.`)
  const { name, maxBodyBytes = 2 ** 20 } = service
  const body = asText(given)
  const bytes = Buffer.byteLength(body)
  if (bytes <= maxBodyBytes) return body
  throw refusal(`The body has ${bytes} bytes, and the service "${name}" takes ${maxBodyBytes}.`)
}

/** Models often write a JSON body as a string. */
function typeOf(body: string): string {
  return tryParseJson(body) === undefined ? 'text/plain; charset=utf-8' : 'application/json'
}
