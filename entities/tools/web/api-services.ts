/** The services that `api_call` may call, and the rules of each. */
import type { Duration } from '../../../runtime/authoring.js'
import { badOption, checkOptions } from '../../options.js'
import { refusal } from '../calls.js'
import { checkAuth, type ApiAuth } from './api-auth.js'

/** An HTTP API that a model may call by name. */
export interface ApiService {
  name: string
  /** For the model: what the service is, and which paths it has. */
  description?: string
  /** Every path is below this. */
  baseUrl: string
  auth?: ApiAuth
  /** In a string, `*` stands for part of a segment and `**` for any text. The default is all. */
  allowedPaths?: readonly (string | RegExp)[]
  /** The default is all of GET, HEAD, POST, PUT, PATCH and DELETE. */
  allowedMethods?: readonly string[]
  /** Sent with each request. The model cannot change them. */
  headers?: Record<string, string>
  /** The default is 1 MiB. A larger body is refused. */
  maxBodyBytes?: number
  /** The default is 50,000. A larger response is cut. */
  maxResponseBytes?: number
  /** The default is 30 seconds. */
  timeout?: Duration
}

export const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'] as const

export function checkService(what: string, service: ApiService): void {
  checkOptions(
    what,
    service,
    {
      name: 'text',
      description: 'text',
      baseUrl: 'text',
      auth: 'object',
      allowedPaths: 'list',
      allowedMethods: 'texts',
      headers: 'object',
      maxBodyBytes: 'count',
      maxResponseBytes: 'count',
      timeout: 'duration',
    },
    'name',
    'baseUrl',
  )
  const { baseUrl, auth, allowedPaths = [] } = service
  if (!URL.canParse(baseUrl) || !/^https?:\/\/[^@/?#]+(\/[^?#]*)?$/i.test(baseUrl)) {
    throw badOption(`${what}.baseUrl must be an http or https URL with no user and no query.`)
  }
  if (!allowedPaths.every((each) => each instanceof RegExp || String(each).startsWith('/'))) {
    throw badOption(
      `${what}.allowedPaths must hold regular expressions, or paths that begin with "/".`,
    )
  }
  if (auth) checkAuth(`${what}.auth`, auth)
}

export function methodsOf({ allowedMethods = METHODS }: ApiService): string[] {
  return allowedMethods.map((method) => method.toUpperCase())
}

export function urlOf({ baseUrl }: ApiService, path: string): URL {
  if (/^([a-z][a-z\d+.-]*:)?\/\//i.test(path))
    throw refusal('Give a path below the base URL of the service, not a whole URL.')
  return new URL(`${baseUrl.replace(/\/+$/, '')}/${path.replace(/^\//, '')}`)
}

/** Throws unless the service's rules allow the request. Gives the path below the base URL. */
export function checkRequest(service: ApiService, method: string, url: URL): string {
  const { name, allowedPaths } = service
  const methods = methodsOf(service)
  if (!methods.includes(method))
    throw refusal(`The service "${name}" allows ${methods.join(', ')}, and not ${method}.`)
  if (service.allowedMethods && url.searchParams.has('_method'))
    throw refusal('The parameter _method is not allowed. Give the method itself.')

  const base = new URL(service.baseUrl)
  const prefix = base.pathname.replace(/\/+$/, '')
  const path = url.pathname.slice(prefix.length) || '/'
  // The service may decode a path, even twice, before it looks for segments such as ".." and "..;".
  const decoded = unescaped(unescaped(path))
  const isBelow = url.origin === base.origin && `${url.pathname}/`.startsWith(`${prefix}/`)
  if (!isBelow || /[/\\]\.\.?([/\\;]|$)/.test(decoded))
    throw refusal(`The path leads outside the service "${name}".`)

  if (allowedPaths && !allowedPaths.some((pattern) => decoded.search(toExpression(pattern)) >= 0)) {
    throw refusal(`The service "${name}" does not allow ${path}. Use: ${allowedPaths.join(', ')}`)
  }
  return path
}

function unescaped(path: string): string {
  return path.replace(/(%[\da-f]{2})+/gi, (run) =>
    Buffer.from(run.replaceAll('%', ''), 'hex').toString(),
  )
}

function toExpression(pattern: string | RegExp): RegExp {
  if (pattern instanceof RegExp) return pattern
  const source = pattern.replace(/\*\*|\*|[^\w/]/g, (part) =>
    part === '**' ? '.*' : part === '*' ? '[^/\\\\]+' : `\\${part}`,
  )
  return new RegExp(`^${source}$`)
}
