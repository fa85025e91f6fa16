/** The reference tables, against the code. */
import { join } from 'node:path'
import ts from 'typescript'
import { expect, test } from 'vitest'
import { createEntityRegistry } from 'wakelog'
import { createTestRuntime } from 'wakelog/testing'
import { statuses } from '../../protocol/errors.js'
import { defaultLimits } from '../../protocol/limits.js'
import { timelineTypes } from '../../protocol/log/timeline.js'
import { manual, readDoc, spansIn, tableIn } from '../support/docs.js'
import { root } from '../support/folders.js'

const bare = (cell) => spansIn(cell)[0]

test('the table of limits has every limit at its default', () => {
  const units = { KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 }
  const documented = tableIn('docs/configuration.md', '`limits.`').map(([name, size]) => {
    const [number, unit] = size.split(' ')
    return [bare(name), Number(number.replaceAll(',', '')) * (units[unit] ?? 1)]
  })
  expect(Object.fromEntries(documented)).toEqual(defaultLimits)
})

test('the tables of errors have every code once, with its status, a cause and a remedy', () => {
  const rows = tableIn('docs/errors.md', 'Code')
  expect(rows.map(([code, status]) => [bare(code), Number(status)]).sort()).toEqual(
    Object.entries(statuses).sort(),
  )
  expect(rows.filter(([, , cause, remedy]) => !cause || !remedy)).toEqual([])
})

test('the table of the timeline has every collection with its event type', () => {
  const rows = tableIn('docs/timeline.md', 'Collection')
  expect(Object.fromEntries(rows.map((row) => row.slice(0, 2).map(bare)))).toEqual(timelineTypes)
})

const runtime = createTestRuntime(createEntityRegistry())
const { paths } = await (await runtime.fetch('/openapi.json')).json()
await runtime.stop()

const anyName = (route) => route.replace(/:\w+(\{.*\})?|\{\w+\}/g, '*')
const routes = Object.entries(paths)
  .flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => anyName(`${method.toUpperCase()} ${path}`)),
  )
  .sort()

const routesIn = (text) =>
  spansIn(text)
    .filter((span) => /^(GET|POST|PUT|DELETE) (E\b|\/)/.test(span))
    .map((span) => anyName(span.replace(/\?.*/, '').replace(' E', ' /v1/entities/*/*')))

test('the tables of HTTP have every route, and no other', () => {
  const documented = tableIn('docs/http.md', 'Route').flatMap(([cell]) => routesIn(cell))
  expect([...new Set(documented)].sort()).toEqual(routes)
})

test('no page names a route that is not there', () => {
  const named = manual.flatMap((page) => readDoc(page).split('\n').flatMap(routesIn))
  expect(named.filter((route) => !routes.includes(route))).toEqual([])
})

const options = [
  ['configuration', 'Key', 'runtime/config.ts', 'AgentsConfig', []],
  ['agents', 'Option', 'runtime/agent/config.ts', 'AgentConfig', ['systemPrompt']],
  ['entities', 'Field', 'runtime/authoring/definition.ts', 'EntityDefinition', []],
  ['workers', 'Option', 'runtime/workers/worker/options.ts', 'RuntimeHandlerOptions', []],
  ['testing', 'Option', 'runtime/testing/test-runtime.ts', 'TestRuntimeOptions', []],
  ['built-ins', '`builtins.`', 'runtime/builtins.ts', 'BuiltinsConfig', []],
]

let program
function keysOf(file, name) {
  const files = options.map(([, , each]) => join(root, each))
  program ??= ts.createProgram(files, { module: ts.ModuleKind.NodeNext, types: [] })
  const checker = program.getTypeChecker()
  const source = checker.getSymbolAtLocation(program.getSourceFile(join(root, file)))
  const type = checker.getDeclaredTypeOfSymbol(checker.tryGetMemberInModuleExports(name, source))
  return type.getProperties().map((property) => property.name)
}

test.for(options)(
  '%s.md has each key of its type',
  { tags: ['system'] },
  ([page, heading, file, type, inProse]) => {
    const documented = tableIn(`docs/${page}.md`, heading)
      .flatMap(([cell]) => spansIn(cell))
      .map((span) => span.replace(/\(.*/, ''))
    expect([...documented, ...inProse].sort()).toEqual(keysOf(file, type).sort())
  },
)
