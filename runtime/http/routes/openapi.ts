/** The OpenAPI description, which follows from the routes' definitions. */
import { STATUS_CODES } from 'node:http'
import { VERSION } from '../../../protocol/version.js'
import { WORKSPACE_HEADER } from '../../../protocol/api/access.js'
import { isStandard, toJsonSchema, type Schema } from '../../../protocol/schema.js'
import { allowedKeys } from '../input.js'
import { defineRoute, type Route } from '../route.js'
import { failure, named, object, schemaNames, shape, text } from '../schemas.js'

/** A parameter in a Hono path, with its pattern if it has one. */
const PARAMETER = /:(\w+)(?:\{[^}]*\})?/g

const errorReply = named('Error', shape({ error: failure }))

const json = (schema: Schema) => ({
  'application/json': { schema: isStandard(schema) ? toJsonSchema(schema) : schema },
})

/** The description holds no user's data, so it needs no token. */
export const openApiRoute = (routes: () => readonly Route[]): Route =>
  defineRoute('GET /openapi.json', {
    id: 'getOpenApi',
    summary: 'This description.',
    scope: 'public',
    handler: () => describeApi(routes()),
  })

function describeApi(routes: readonly Route[]): object {
  const paths: Record<string, Record<string, object>> = {}
  for (const route of routes) {
    const methods = (paths[route.path.replace(PARAMETER, '{$1}')] ??= {})
    methods[route.method.toLowerCase()] = describe(route)
  }

  const schemas: Record<string, unknown> = {}
  const withReferences = (value: object): unknown => JSON.parse(JSON.stringify(value, toReference))
  function toReference(_key: string, value: object): object {
    const name = schemaNames.get(value)
    if (name === undefined) return value
    schemas[name] ??= withReferences({ ...value })
    return { $ref: `#/components/schemas/${name}` }
  }

  return {
    openapi: '3.1.0',
    info: { title: 'Wakelog', version: VERSION, description: 'A durable runtime for AI agents.' },
    paths: withReferences(paths),
    components: { schemas, securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
  }
}

function describe(route: Route): object {
  const { path, scope, body, takes, reply = object } = route
  const { query = {}, headers = [], statuses = [200] } = route
  const inPath = [...path.matchAll(PARAMETER)].map(([, name]) => name)
  const inHeaders = scope === 'public' ? headers : [...headers, WORKSPACE_HEADER]
  const content = typeof reply === 'string' ? { [reply]: {} } : json(reply)
  const success = statuses.map((status): [number, object] => [
    status,
    { description: STATUS_CODES[status], ...(![101, 204, 304].includes(status) && { content }) },
  ])

  return {
    operationId: route.id,
    summary: route.summary,
    description: whoMayCall(route),
    security: scope === 'public' ? [] : [{ token: [] }],
    parameters: [
      ...inPath.map((name) => ({ name, in: 'path', required: true, schema: text })),
      ...Object.entries(query).map(([name, schema]) => ({ name, in: 'query', schema })),
      ...inHeaders.map((name) => ({ name, in: 'header', schema: text })),
    ],
    requestBody: body
      ? { content: json(allowedKeys(body) ? { ...body, additionalProperties: false } : body) }
      : takes && { content: { [takes]: {} } },
    responses: {
      ...Object.fromEntries(success),
      default: { description: 'An error.', content: json(errorReply) },
    },
  }
}

function whoMayCall({ scope = 'operator' }: Route): string {
  if (scope === 'public') return 'It needs no token.'
  if (scope === 'operator') return "It needs the operator's token."
  return `It needs the scope ${[scope].flat().join(' or ')}.`
}
