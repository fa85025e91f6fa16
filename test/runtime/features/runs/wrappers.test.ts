// @module-tag slow
/** Each wrapper, against the real command. One whose toolchain is missing is skipped. */
import { spawnSync } from 'node:child_process'
import { chmodSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { expect, test } from 'vitest'
import { project } from '../../../entities/support.js'
import { root } from '../../../support/folders.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { command, launch } from '../../../support/processes.js'

const source = (name) => join(root, 'examples/wrappers', name)

/** `build` is followed by the path of the program to make. */
const wrappers = {
  Python: { probe: ['python3', '--version'], run: ['python3', source('wakelog.py')] },
  Ruby: { probe: ['ruby', '--version'], run: ['ruby', '-w', source('wakelog.rb')] },
  Go: {
    probe: ['go', 'version'],
    build: (out) => ['go', 'build', '-o', out, source('wakelog.go')],
  },
  Rust: {
    probe: ['rustc', '--version'],
    build: (out) => ['rustc', '--edition=2021', '-Dwarnings', '-o', out, source('wakelog.rs')],
  },
  Java: {
    probe: ['javac', '--version'],
    run: ['java', '-XX:TieredStopAtLevel=1', source('Wakelog.java')],
  },
}

const CITY = 'Zü"ri\\ch\n\t\u0007\u2028😀'
/** Longer than the line buffers of some languages' readers. */
const ANSWER = `Mild in Zürich 😀.${' And so on.'.repeat(10_000)}`

test.for(Object.keys(wrappers))('%s runs a task and its tool', async (language, { skip }) => {
  const { probe, run, build } = wrappers[language]
  skip(spawnSync(probe[0], probe.slice(1)).status !== 0, `${probe[0]} is not installed`)

  const model = await startModelServer([
    { calls: ['Atlantis', CITY].map((city) => ({ name: 'weather', args: { city } })) },
    ANSWER,
  ])
  const folder = project({ agents: `#!/bin/sh\nexec "${process.execPath}" "${command}" "$@"\n` })
  chmodSync(folder.path('agents'), 0o755)
  const env = { ...model.env, LC_ALL: 'C.UTF-8', PATH: folder.root + delimiter + process.env.PATH }
  const start = ([program, ...args]) => launch(program, args, { env, cwd: folder.root }).ended

  const program = run ?? [folder.path('program')]
  if (build) expect(await start(build(program[0]))).toMatchObject({ code: 0 })
  const { code, stdout, stderr } = await start([...program, 'Weather', 'in Zürich?'])

  expect({ code, stderr }).toMatchObject({ code: 0, stderr: expect.stringContaining('loop:done') })
  expect(stdout).toBe(`${ANSWER}\n`)
  const [task, , failed, answered] = model.requests[1].turns
  expect([task.text, failed.text]).toEqual(['Weather in Zürich?', 'no such city'])
  expect(JSON.parse(answered.text)).toEqual({ city: CITY, celsius: 21.5 })

  expect(await start(program)).toMatchObject({ code: 1, stderr: expect.stringContaining('task') })
})
