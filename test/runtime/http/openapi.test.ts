import { Validator } from '@cfworker/json-schema'
import { expect, onTestFinished, test } from 'vitest'
import { systemClock } from '../../../support/clock.js'
import { assemble } from '../../../runtime/assemble.js'
import { resolveConfig } from '../../../runtime/config.js'
import { recordingLogger } from '../../support/runtimes.js'
import { openTestStore } from '../../support/stores.js'
import { forecaster, startReceiver, startRuns, weather } from '../features/runs/support.js'

const operationsIn = ({ paths }) =>
  Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, rest]) => ({
      method: method.toUpperCase(),
      path,
      ...rest,
    })),
  )

test('every route is in /openapi.json, and nothing else is', async () => {
  const store = openTestStore()
  const surroundings = { store, clock: systemClock, logger: recordingLogger() }
  const runtime = assemble(resolveConfig({ token: 'sesame' }), surroundings)
  onTestFinished(() => runtime.stop(0).then(() => store.close()))
  const { app } = runtime

  const routes = runtime.routes.map(({ method, path }) => `${method} ${path}`)
  const described = operationsIn(await (await app.request('/openapi.json')).json())
  const written = described.map(
    ({ method, path }) => `${method} ${path.replace(/\{(\w+)\}/g, ':$1')}`,
  )

  expect(written.sort()).toEqual(routes.map((route) => route.replace('{.+}', '')).sort())
  expect(described.filter(({ operationId, summary }) => !operationId || !summary)).toEqual([])
  expect(new Set(described.map(({ operationId }) => operationId)).size).toBe(routes.length)
})

test('a route takes just the fields that its description has', async () => {
  const { server } = await startRuns([])
  const described = operationsIn((await server.http('GET', '/openapi.json')).body)
  const writing = described.filter(({ method }) => method === 'POST' || method === 'PUT')
  const checked = []

  for (const { method, path, requestBody } of writing) {
    if (/^\/(v1\/stream|mcp|rpc)/.test(path)) continue
    const refuses = async (field) => {
      const body = { [field]: null, novelty: null }
      const answer = await server.http(method, path.replace(/\{\w+\}/g, 'a'), body)
      return answer.body.error?.message.match(/The body has an unknown \w+ "(\w+)"/)?.[1]
    }
    const schema = requestBody?.content['application/json']?.schema
    const fields = schema?.additionalProperties === true ? undefined : schema?.properties
    expect([path, await refuses('novelty')]).toEqual([path, fields && 'novelty'])
    for (const field of Object.keys(fields ?? {})) checked.push(await refuses(field))
  }
  expect(checked.length).toBeGreaterThan(50)
  expect(new Set(checked)).toEqual(new Set(['novelty']))
})

test('real responses fit their schemas, which name every field', async () => {
  const { server, runs } = await startRuns(forecaster)
  const receiver = await startReceiver(410)
  const { body: document } = await server.http('GET', '/openapi.json')
  const closed = JSON.parse(JSON.stringify(document.components), (_, value) =>
    value?.properties && value.required ? { ...value, additionalProperties: false } : value,
  )

  async function check(id, path, body?) {
    const { method, responses } = operationsIn(document).find((each) => each.operationId === id)
    const answer = await server.http(method, path, body)
    const described = answer.status < 400 ? responses[answer.status] : responses.default
    const { schema } = described.content['application/json']
    const { errors } = new Validator({ ...schema, components: closed }, '2020-12').validate(
      answer.body,
    )
    expect([id, errors]).toEqual([id, []])
  }

  const webhook = { url: receiver.url }
  await check('startRun', '/v1/runs', {
    runId: 'a',
    nodeId: 'n',
    task: 'Go.',
    tools: [weather],
    webhook,
  })
  await check('getRun', '/v1/runs/a?wait=60000')
  await check('listRequests', '/v1/requests')
  await expect
    .poll(async () => (await runs.getStatus('a')).meta.webhook.deliveries[0]?.status)
    .toBe('failed')
  await check('resumeRun', '/v1/runs/a/resume?wait=60000', { result: 'wet' })
  await check('send', '/v1/entities/run/a/messages?wait=60000', {})
  await check('spawn', '/v1/entities/horton/a', {})
  await check('listEntities', '/v1/entities')
  await check('getRun', '/v1/runs/none')
})
