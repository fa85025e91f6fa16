/** The OpenAPI description, from the app's routes, their schemas and their access rules. */
import { STATUS_CODES } from 'node:http'
import { createRequire } from 'node:module'
import type { RouterRoute } from 'hono/types'
import { WORKSPACE_HEADER } from '../../../protocol/api/access.js'
import { rules, type Rule } from '../access/rules.js'
import { operations, type Operation } from './operations.js'
import { replies, replyRef } from './replies.js'

/** A parameter in a Hono path, with its pattern if it has one. */
const PARAMETER = /:(\w+)(?:\{[^}]*\})?/g

const json = (schema: object) => ({ 'application/json': { schema } })

/** A route that `operations` does not have is left out, which a test then finds. */
export function describeApi(routes: readonly RouterRoute[]): object {
  const { version } = createRequire(import.meta.url)('wakelog/package.json') as { version: string }
  const paths: Record<string, Record<string, object>> = {}
  for (const { method, path } of routes) {
    const key = `${method} ${path}`
    const operation = operations[key]
    if (!operation) continue
    const methods = (paths[path.replace(PARAMETER, '{$1}')] ??= {})
    methods[method.toLowerCase()] = describe(path, operation, rules[key] ?? 'operator')
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Wakelog', version, description: 'A durable runtime for AI agents.' },
    paths,
    components: {
      schemas: replies,
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
    },
  }
}

function describe(path: string, operation: Operation, rule: Rule): object {
  const { id, summary, body, takes, query = {}, headers = [], statuses = [200], gives } = operation
  const schema = { type: 'string' }
  const inHeaders = rule === 'public' ? headers : [...headers, WORKSPACE_HEADER]
  const content = gives?.includes('/')
    ? { [gives]: {} }
    : json(gives ? replyRef(gives) : { type: 'object' })
  const success = statuses.map((status): [number, object] => [
    status,
    { description: STATUS_CODES[status], ...(![101, 204, 304].includes(status) && { content }) },
  ])

  return {
    operationId: id,
    summary,
    description: whoMayCall(rule),
    security: rule === 'public' ? [] : [{ token: [] }],
    parameters: [
      ...[...path.matchAll(PARAMETER)].map(([, name]) => ({
        name,
        in: 'path',
        required: true,
        schema,
      })),
      ...Object.entries(query).map(([name, schema]) => ({ name, in: 'query', schema })),
      ...inHeaders.map((name) => ({ name, in: 'header', schema })),
    ],
    // `jsonBody` refuses a key that the schema does not name.
    requestBody: body
      ? { content: json({ ...body, additionalProperties: false }) }
      : takes && { content: { [takes]: {} } },
    responses: {
      ...Object.fromEntries(success),
      default: { description: 'An error.', content: json(replyRef('Error')) },
    },
  }
}

function whoMayCall(rule: Rule): string {
  if (rule === 'public') return 'It needs no token.'
  if (rule === 'operator') return "It needs the operator's token."
  return `It needs the scope ${rule.scopes.join(' or ')}.`
}
