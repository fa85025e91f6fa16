/** What a worker says of permits. A shared key's accounts must survive one tenant's faulty worker. */
import { validate } from '../../../protocol/schema.js'
import { parseDuration } from '../../../protocol/values.js'
import { LONGEST_LIMIT_KEY, type PermitChange } from '../../../protocol/work/permits.js'

const flag = { type: 'boolean' }
const count = { type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER }
const positive = { ...count, minimum: 1 }
const shape = (required: object, optional: object = {}) => ({
  type: 'object',
  required: Object.keys(required),
  properties: { ...required, ...optional },
  additionalProperties: false,
})

const key = { type: 'string', pattern: '^(/[^/]*)*/permit$' }
const limit = shape(
  { key: { type: 'string', minLength: 1, maxLength: LONGEST_LIMIT_KEY } },
  { shared: flag, concurrency: positive, rate: shape({ count: positive, spanMs: positive }) },
)
const changes = {
  type: 'array',
  items: {
    anyOf: [
      shape({ key, do: { const: 'ask' }, limit, number: count }, { resumes: flag, borrows: flag }),
      shape({ key, do: { enum: ['start', 'renew'] } }),
      shape({ key, do: { const: 'free' } }, { overloaded: shape({}, { retryAfterMs: count }) }),
    ],
  },
}

export function checkPermitChanges(given: PermitChange[]): void {
  validate(changes, given, "The worker's permits")
  for (const each of given)
    if (each.do === 'ask') parseDuration(each.limit.rate?.spanMs ?? 0, 'The span of a rate')
}
