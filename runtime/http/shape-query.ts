/** Which shape a request asks for. */
import { entityStatuses } from '../../protocol/api/entities.js'
import { quote } from '../../protocol/errors.js'
import { requestStatuses } from '../../protocol/api/requests.js'
import { columnsOf, shapeTables, type Column, type ShapeTable } from '../../protocol/api/shapes.js'
import { parseTags } from '../../protocol/api/tags.js'
import { parseEntityUrl } from '../../protocol/api/urls.js'
import type { ListFilter } from '../store/store.js'
import { invalid } from './input.js'

export interface Shape {
  table: ShapeTable
  columns: Column[]
  filter: Omit<ListFilter, 'table' | 'workspace'>
}

const filtersOf: Record<ShapeTable, string[]> = {
  entities: ['type', 'status', 'parent', 'owner', 'tag'],
  entity_types: [],
  requests: ['status', 'entity'],
}

export function tableNameOf(query: URLSearchParams): string {
  return query.get('table')?.replace(/^public\./, '') ?? ''
}

export function parseShape(query: URLSearchParams): Shape {
  const name = tableNameOf(query)
  if (!Object.hasOwn(shapeTables, name)) {
    throw invalid(`"table" is ${quote(name)}. Use one of: ${Object.keys(shapeTables).join(', ')}.`)
  }
  const table = name as ShapeTable
  const unserved = [...query.keys()].find((key) => /^subset__|live_sse$/.test(key))
  if (unserved || query.get('log') === 'changes_only') {
    throw invalid(`A shape is served whole and by long-polling. Leave "${unserved ?? 'log'}" out.`)
  }

  const given = new URLSearchParams()
  const known = new Set(Object.values(filtersOf).flat())
  const named = [...query].filter(([key, value]) => known.has(key) && value !== '')
  for (const [key, value] of [...named, ...parseWhere(query)]) {
    if (!filtersOf[table].includes(key)) {
      const filters = filtersOf[table].join(', ') || 'nothing'
      throw invalid(`${table} cannot be filtered by ${quote(key)}. It is filtered by ${filters}.`)
    }
    if (key !== 'tag' && given.has(key)) throw invalid(`"${key}" is given twice.`)
    given.append(key, value)
  }
  return { table, columns: parseColumns(table, query), filter: parseFilter(table, given) }
}

function parseFilter(table: ShapeTable, given: URLSearchParams): Shape['filter'] {
  const { type, status, parent, owner, entity } = Object.fromEntries(given)
  const statuses: readonly string[] = table === 'entities' ? entityStatuses : requestStatuses
  if (status !== undefined && !statuses.includes(status)) {
    throw invalid(`"status" is ${quote(status)}. Use one of: ${statuses.join(', ')}.`)
  }
  return {
    type,
    status,
    parent: parent && parseEntityUrl(parent).url,
    subject: owner,
    entity: entity && parseEntityUrl(entity).url,
    tags: parseTags(given.getAll('tag')),
  }
}

const TEXT = String.raw`'(?:[^']|'')*'`
const CONDITION = String.raw`\s*(?:tags\s*->>\s*(${TEXT})|"?(\w+)"?)\s*=\s*(${TEXT}|\$\d+)\s*(?:AND\b(?!\s*$)|$)`

/** Electric's `where`, as far as our filters go: equalities joined by AND. */
function parseWhere(query: URLSearchParams): [string, string][] {
  const where = query.get('where') ?? ''
  const unquote = (text: string) => text.slice(1, -1).replaceAll("''", "'")
  const matches = [...where.matchAll(new RegExp(CONDITION, 'giy'))]
  if (matches.map(([text]) => text).join('') !== where) {
    const example = `type = 'chat' AND tags ->> 'team' = $1`
    throw invalid(`"where" is ${quote(where)}. It takes equalities joined by AND: ${example}.`)
  }

  return matches.map(([, tag, column = '', operand = '']) => {
    const isParameter = operand.startsWith('$')
    const value = isParameter ? query.get(`params[${operand.slice(1)}]`) : unquote(operand)
    if (value === null) throw invalid(`"where" has ${operand}, and "params" has no value for it.`)
    return tag ? ['tag', `${unquote(tag)}=${value}`] : [column, value]
  })
}

function parseColumns(table: ShapeTable, query: URLSearchParams): Column[] {
  const all = columnsOf(table)
  const wanted = query.get('columns')?.replaceAll('"', '').split(',')
  const unknown = wanted?.find((name) => !all.some((column) => column.name === name))
  if (unknown !== undefined) {
    const names = all.map(({ name }) => name).join(', ')
    throw invalid(`${table} has no column ${quote(unknown)}. It has ${names}.`)
  }
  return all.filter(({ name }, index) => index === 0 || !wanted || wanted.includes(name))
}
