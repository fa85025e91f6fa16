/** The promise on the API. `npm run surface` renews these snapshots; CONTRIBUTING.md says when. */
import { expect, test } from 'vitest'
import { createEntityRegistry } from 'wakelog'
import { createTestRuntime } from 'wakelog/testing'
import { createProgram } from '../../cli/program.js'
import { describeTypes, entries } from './declarations.js'

test('the public types are those of the snapshot', async () => {
  await expect(await describeTypes()).toMatchFileSnapshot('snapshots/types.txt')
})

test('every export has a doc comment', () => {
  const all = entries.flatMap(({ exports }) => exports)
  expect(all.length).toBeGreaterThan(100)
  expect(all.filter(({ comment }) => !comment).map(({ name }) => name)).toEqual([])
})

test('the commands and their flags are those of the snapshot', async () => {
  function* linesOf(command, before = []) {
    const words = [...before, command.name()]
    const given = command.registeredArguments.map((each) => {
      const name = each.name() + (each.variadic ? '...' : '')
      return each.required ? `<${name}>` : `[${name}]`
    })
    yield [...words, ...given].join(' ')
    yield* command.aliases().map((alias) => `  also ${alias}`)
    yield* command.options.map(({ flags }) => `  ${flags}`).sort()
    for (const each of command.commands.toSorted((a, b) => (a.name() < b.name() ? -1 : 1)))
      yield* linesOf(each, words)
  }
  const text = `${[...linesOf(createProgram())].join('\n')}\n`
  await expect(text).toMatchFileSnapshot('snapshots/commands.txt')
})

test('the routes, with what they take and their statuses, are those of the snapshot', async () => {
  const runtime = createTestRuntime(createEntityRegistry())
  const { paths } = await (await runtime.fetch('/openapi.json')).json()
  await runtime.stop()

  const isOwn = (parameter) => parameter.in !== 'path' && parameter.name !== 'Wakelog-Workspace'
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { parameters = [], requestBody, responses }]) => {
      const { properties = {}, required = [] } =
        requestBody?.content['application/json']?.schema ?? {}
      const takes = [
        ...parameters.filter(isOwn).map((each) => `${each.in} ${each.name}`),
        ...Object.keys(properties).map((key) => `body ${key}${required.includes(key) ? '!' : ''}`),
      ]
      const statuses = Object.keys(responses).filter(Number).join(' ')
      return [`${path} ${method.toUpperCase()} ${statuses}`, ...takes.sort()].join('\n  ')
    }),
  )
  await expect(`${routes.sort().join('\n')}\n`).toMatchFileSnapshot('snapshots/routes.txt')
})
