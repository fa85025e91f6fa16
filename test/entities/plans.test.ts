import { chmodSync, existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { startModelServer } from '../support/model-server/index.js'
import { startProcess } from '../support/processes.js'
import { gate, range } from '../support/runtimes.js'
import { call, project, startBuiltins, systemOf, together, toolsOf } from './support.js'

const step = (id, ...dependsOn) => ({ id, action: `Do ${id}`, dependsOn })
const trip = [
  step('flights'),
  step('hotels'),
  step('fly', 'flights'),
  step('stay', 'hotels'),
  step('tell', 'fly', 'stay'),
]

const isPlanning = (request) => /^You (turn a goal|plan a change)/.test(systemOf(request))
const stepOf = ({ turns }) => /Your step\nDo (\w+)/.exec(turns[0].text)[1]
const statuses = (rows) => Object.fromEntries(rows.map(({ key, status }) => [key, status]))

/** Holds workers until `size` are at work, and counts how many ever are at once. */
function crowd(size) {
  const full = gate()
  const seen = { now: 0, most: 0 }
  async function enter() {
    seen.most = Math.max(seen.most, ++seen.now)
    if (seen.now === size) full.open()
    await full.pass()
    seen.now--
  }
  return { seen, enter }
}

describe('planner', () => {
  test('runs five steps in the order of their dependencies through SIGKILLs, and repeats none', async () => {
    const folder = project()
    const config = { workingDirectory: folder.root, builtins: { permissions: 'open' } }
    const settings = project({ 'agents.config.js': `export default ${JSON.stringify(config)}` })
    const both = crowd(2)
    const crashes = new Set(['hotels', 'tell'])

    const model = await startModelServer(async (request) => {
      if (isPlanning(request)) return JSON.stringify({ steps: trip })
      const id = stepOf(request)
      if (request.turns.length === 1) return call('bash', { command: `echo ${id} >> done` })
      // Both first steps have run their commands, so the kill cuts off no command.
      if (id === 'flights' || id === 'hotels') await both.enter()
      if (id === 'flights') await restarted.pass()
      if (crashes.delete(id)) await server.crash().then(restarted.open)
      return `Result of ${id}`
    })
    const restarted = gate()
    const server = await startProcess(settings.path('agents.config.js'), { env: model.env })
    const client = createAgentsClient({ baseUrl: server.url })

    const outcome = await client.ask('/planner/a', { text: 'Book a trip' }, { spawn: true })
    expect(outcome).toMatchObject({ status: 'completed', result: 'Result of tell' })
    const done = folder.text('done').trim().split('\n')
    expect([...done].sort()).toEqual(trip.map(({ id }) => id).sort())
    for (const { id, dependsOn } of trip)
      for (const before of dependsOn) expect(done.indexOf(before)).toBeLessThan(done.indexOf(id))

    expect(crashes.size).toBe(0)
    expect(model.requests.filter(isPlanning)).toHaveLength(1)
    expect(model.requests.at(-1).turns[0].text).toBe(
      '# The goal\nBook a trip\n\n# The result of "fly"\nResult of fly\n\n# The result of "stay"\nResult of stay\n\n# Your step\nDo tell',
    )
    const { plan, childStatus } = await client.state('/planner/a')
    expect(plan.map(({ status }) => status)).toEqual(trip.map(() => 'done'))
    expect(plan.map(({ worker }) => worker).sort()).toEqual(
      childStatus.map(({ key }) => key).sort(),
    )
  }, 120_000)

  test('shows each status as it changes, and stops only what depends on a failure', async () => {
    const slow = gate()
    const { runtime } = await startBuiltins(async (request) => {
      const id = stepOf(request)
      if (id === 'hotels') await slow.pass()
      return id === 'flights' ? { status: 400, message: 'Sold out.' } : 'Ok.'
    })
    const rows = async () => statuses(await runtime.rows('/planner/a', 'plan'))
    const id = await runtime.post('/planner/a', { steps: trip })
    const early = {
      flights: 'failed',
      hotels: 'running',
      fly: 'skipped',
      stay: 'pending',
      tell: 'skipped',
    }
    await expect.poll(rows).toEqual(early)

    slow.open()
    const { error } = await runtime.outcome('/planner/a', id)
    expect(error.message).toMatch(
      /^The step "flights" failed: .*Sold out.\nThese did not run: fly, tell.$/,
    )
    expect(await rows()).toEqual({ ...early, hotels: 'done', stay: 'done' })

    expect((await runtime.call('/planner/a', { steps: [step('a'), step('fly')] })).result).toBe(
      '# a\nOk.\n\n# fly\nOk.',
    )
    expect(await rows()).toEqual({ a: 'done', fly: 'done' })
  })

  test('keeps to maxParallel, and gives workers its tools', async () => {
    const { seen, enter } = crowd(2)
    const { runtime, model } = await startBuiltins(async () => (await enter(), 'Ok.'))
    await runtime.spawn('/planner/a', { args: { maxParallel: 2, tools: ['read'] } })
    await runtime.call('/planner/a', { steps: range(5).map((n) => step(`s${n}`)) })
    expect(seen.most).toBe(2)
    expect(model.requests.map(toolsOf)).toEqual(range(5).map(() => ['read']))

    const running = new Set()
    for (const { type, key, value } of await runtime.log('/planner/a')) {
      if (type === 'state:plan') running[value.status === 'running' ? 'add' : 'delete'](key)
      expect(running.size).toBeLessThanOrEqual(2)
    }
  })

  test.each([
    [[step('a', 'c'), step('b', 'a'), step('c', 'b')], 'in a circle: a → c → b → a'],
    [[step('a', 'a')], 'in a circle: a → a'],
    [[step('book'), step('b', 'bok')], 'unknown step "bok". Did you mean "book"?'],
    [[step('a'), step('a')], 'two steps have the id "a"'],
    [[], 'too few'],
  ])('refuses the plan %j, and starts nothing', async (steps, message) => {
    const { runtime, children } = await startBuiltins([])
    expect((await runtime.call('/planner/a', { steps })).error.message).toContain(message)
    expect(await children('/planner/a')).toEqual([])
  })

  test('has the model repair a plan with a circle, once', async () => {
    const [bad, good] = [step('a', 'a'), step('a')].map((each) => JSON.stringify({ steps: [each] }))
    const { say, model } = await startBuiltins([bad, good, 'Done.', bad, bad])
    expect((await say('Go', '/planner/a')).result).toBe('Done.')
    expect(model.requests[1].last.text).toContain('in a circle')
    expect((await say('Go', '/planner/b')).error.code).toBe('SCHEMA_VALIDATION_FAILED')
  })
})

test('coordinator can only delegate, to five workers at a time', async () => {
  const { seen, enter } = crowd(5)
  const spawn = (rest = {}) => call('spawn_worker', { initialMessage: 'Work', ...rest })
  const own = [
    together(
      call('read', { path: 'a' }),
      spawn({ background: true }),
      spawn({ tools: ['spawn_worker'] }),
    ),
    together(...range(8).map(() => spawn())),
    'Done.',
  ]
  const { say, model, results, runtime } = await startBuiltins(async (request) =>
    systemOf(request).startsWith('You coordinate') ? own.shift() : (await enter(), 'Worked.'),
  )
  expect((await say('Go', '/coordinator/a')).result).toBe('Done.')

  expect(
    toolsOf(model.requests[0]).filter(
      (name) => !/task_|memorize|recall|forget|tool_search/.test(name),
    ),
  ).toEqual(['spawn_worker', 'send_message'])
  expect(toolsOf(model.requests[2])).toEqual(expect.arrayContaining(['bash', 'read', 'edit']))
  expect(await results('/coordinator/a')).toEqual(
    [
      'no tool "read"',
      'background: not allowed',
      'cannot give',
      ...range(8).map(() => 'Worked.'),
    ].map((part) => expect.stringContaining(part)),
  )
  expect(seen.most).toBe(5)
  const executing = new Set()
  for (const { type, key, value } of await runtime.log('/coordinator/a')) {
    if (type === 'tool_call') executing[value.status === 'executing' ? 'add' : 'delete'](key)
    expect(executing.size).toBeLessThanOrEqual(5)
  }
})

describe('orchestrator', () => {
  const outline = (questions = []) =>
    JSON.stringify({ questions, steps: ['Change it'], check: 'Look' })
  const verdict = (passed, reason) => JSON.stringify({ passed, reason })
  const refused = { status: 400, message: 'No.' }
  const roles = {
    plan: 'You plan',
    research: 'You answer',
    implement: 'You make',
    verify: 'You check',
    review: 'You review',
    finalize: 'You report',
  }
  const roleOf = (request) =>
    Object.keys(roles).find((role) => systemOf(request).startsWith(roles[role]))

  async function orchestrate(script, args = {}, files = {}) {
    const answer = (request) => {
      const own = script[roleOf(request)]
      return typeof own === 'function' ? own(request) : own.shift()
    }
    const started = await startBuiltins(answer, { permissions: 'open' }, { files })
    await started.runtime.spawn('/orchestrator/a', { args })
    return {
      ...started,
      go: () => started.say('Improve it', '/orchestrator/a'),
      of: (role) => started.model.requests.filter((request) => roleOf(request) === role),
      phases: async () =>
        (await started.runtime.rows('/orchestrator/a', 'phases')).map(
          ({ key, status, attempts }) => `${key} ${status} ${attempts}`,
        ),
    }
  }

  test('goes through every phase, with three researchers at a time and a second try after a failed check', async () => {
    const { seen, enter } = crowd(3)
    let isFirst = true
    const write = (content) => call('write', { path: 'a', content })
    const { go, of, phases, folder } = await orchestrate(
      {
        plan: [refused, outline(range(5).map((n) => `Question ${n}`))],
        async research({ last }) {
          await enter()
          if (last.text.endsWith('4') && isFirst) return ((isFirst = false), refused)
          return `Answer ${last.text.at(-1)}`
        },
        implement: [
          write('wrong'),
          'First.',
          call('read', { path: 'a' }),
          write('right'),
          'Second.',
        ],
        verify: [verdict(false, 'It is wrong.'), verdict(true, 'It is right.')],
        review: [verdict(true, 'Neat.')],
        finalize: ['All done.'],
      },
      { review: true },
      { a: 'old' },
    )
    expect((await go()).result).toBe('All done.')
    expect(folder.text('a')).toBe('right')
    expect(await phases()).toEqual([
      'plan done 2',
      'research done 1',
      'implement done 2',
      'verify done 2',
      'review done 1',
      'finalize done 1',
    ])

    expect(seen.most).toBe(3)
    expect(of('implement')[2].last.text).toMatch(
      /Question 4\nAnswer 4[^]*It is wrong.\nIts changes were undone./,
    )
    expect(of('implement')[3].last.text).toBe('1\told')
    expect(of('finalize')[0].last.text).toMatch(/Second.[^]*It is right.[^]*Neat./)
    const powers = (role) => toolsOf(of(role)[0]).filter((name) => /bash|write/.test(name))
    expect(['research', 'implement', 'verify', 'review'].map(powers)).toEqual([
      [],
      ['bash', 'write'],
      ['bash'],
      [],
    ])
  })

  test('restores whatever a command changed when verification fails, through a restart, and loses nothing', async () => {
    const command =
      'echo new > a; rm -r sub; echo file > sub; chmod -x run.sh; echo new > b; : > .gitignore; rm c; mkdir c; echo in > c/d'
    const files = {
      a: 'old',
      c: 'old',
      'sub/e': 'old',
      'run.sh': '',
      same: 'same',
      '.gitignore': 'built',
      built: 'mine',
    }
    const checking = gate()
    const { go, folder, phases, runtime } = await orchestrate(
      {
        plan: [outline()],
        implement: [call('bash', { command }), 'Changed.'],
        verify: async () => (await checking.pass(), verdict(false, 'It broke.')),
      },
      { retries: { verify: 0 } },
      files,
    )
    chmodSync(folder.path('run.sh'), 0o755)
    const going = go()
    await checking.reached
    await runtime.restart()
    checking.open()

    const { error } = await going
    expect(error.message).toContain(
      'The phase verify failed: It broke.\nThese files were restored: .gitignore, a, b, c, c/d, run.sh, sub, sub/e.',
    )
    for (const [name, content] of Object.entries(files)) expect(folder.text(name)).toBe(content)
    expect([existsSync(folder.path('b')), statSync(folder.path('run.sh')).mode & 0o777]).toEqual([
      false,
      0o755,
    ])
    expect((await phases()).at(-1)).toBe('verify failed 1')

    const [, keptIn] = /is in (.*)$/.exec(error.message)
    expect(['a', 'b', 'c/d'].map((name) => readFileSync(join(keptIn, name), 'utf8'))).toEqual([
      'new\n',
      'new\n',
      'in\n',
    ])
    expect(readdirSync(join(keptIn, '..'))).toEqual(['attempt-1'])
  })

  test('with rollback off a failed change stays, and a phase with no attempts left ends the work', async () => {
    const { go, folder, phases } = await orchestrate(
      {
        plan: [outline(), outline(['Why?'])],
        research: () => refused,
        implement: [call('write', { path: 'a', content: 'new' }), refused, refused],
      },
      { rollback: false },
    )
    expect((await go()).error.message).toMatch(/^The phase implement failed: .*No\.$/)
    expect(folder.text('a')).toBe('new')
    expect((await go()).error.message).toContain('The phase research failed')
    expect(await phases()).toEqual(['plan done 1', 'research failed 1'])
  })
})
