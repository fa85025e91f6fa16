import { expect, test } from 'vitest'
import { fixture, startProcess } from '../support/processes.js'
import { encodings, project } from './support.js'

const envFile = `FIRST=grüße 😀
# A comment
export EXPORTED=yes
  SPACED = "two words" # why
SINGLE='a#b $c\\n'
LINES="one
two"
GIVEN=from the file
EMPTY=from the file
`

const showing = (names) =>
  `console.log(JSON.stringify(${JSON.stringify(names)}.map((name) => process.env[name])))\nprocess.exit()`

test.each(Object.entries(encodings))(
  '.env is read as %s, and the environment wins',
  async (_, encode) => {
    const names = ['FIRST', 'EXPORTED', 'SPACED', 'SINGLE', 'LINES', 'GIVEN', 'EMPTY']
    const app = project({ '.env': encode(envFile), 'agents.config.mjs': showing(names) })
    const { stdout, stderr } = await app.launch(['start'], { env: { GIVEN: 'real', EMPTY: '' } })
      .ended
    expect(stderr).toBe('')
    expect(JSON.parse(stdout)).toEqual([
      'grüße 😀',
      'yes',
      'two words',
      'a#b $c\\n',
      'one\ntwo',
      'real',
      '',
    ])
  },
)

test('a fault in .env is named, and its text is not shown', async () => {
  const app = project({ '.env': 'A=1\nset KEY=hush\n', 'agents.config.mjs': showing(['A']) })
  expect(await app.run('start')).toMatchObject({
    stdout: '["1"]\n',
    stderr: 'warning: line 2 of .env is not NAME=value, and is left out.\n',
  })

  app.save('.env', Buffer.from('A=grüße', 'latin1'))
  expect((await app.run('start')).stderr).toMatch(/^error: \.env is not valid UTF-8/)
  // As after an append in PowerShell.
  app.save('.env', Buffer.concat([Buffer.from('A=1\n'), Buffer.from('B=2\n', 'utf16le')]))
  expect((await app.run('start')).stderr).toMatch(/^error: \.env is not text in one encoding/)
})

test('a folder named .env is passed over, and AGENTS_ENV_FILE names another file', async () => {
  const app = project({ '.env/bin': '', other: 'A=2', 'agents.config.mjs': showing(['A']) })
  const withFile = (AGENTS_ENV_FILE) => app.launch(['start'], { env: { AGENTS_ENV_FILE } }).ended
  expect((await app.run('start')).stdout).toBe('[null]\n')
  expect((await withFile('other')).stdout).toBe('["2"]\n')
  expect((await withFile('lost')).stderr).toMatch(/Cannot read lost/)
})

test('JSON comes from a file or standard input however it was saved, to the server in .env', async () => {
  const { url } = await startProcess(fixture('app.config.ts'))
  const value = { name: 'grüße 😀', list: [1, 2] }
  const app = project({ '.env': `AGENTS_URL=${url}` })

  for (const [index, encode] of Object.values(encodings).entries()) {
    const input = encode(JSON.stringify(value, null, 2))
    app.save('args.json', input)
    const spawned = await app.run('spawn', `echo/${index}`, '--args', '@args.json', '--json')
    expect(JSON.parse(spawned.stdout).args).toEqual(value)
    const sent = await app.launch(['send', `echo/${index}`, '-', '--json', '--wait'], { input })
      .ended
    expect(JSON.parse(sent.stdout)).toEqual(value)
  }
  expect((await app.run('spawn', 'echo/a', '--args', 'args.json')).stderr).toMatch(/write @ before/)
})

test('a value in .env that is not read as it was meant gets a warning, which does not show it', async () => {
  const lines = [
    ['CURLY=“hush”', 'makes a quote part of CURLY'],
    ['CUT=hush#hush', 'ends CUT at "#"'],
    ['FOLDER="C:\\hush\\new"', 'reads a backslash in FOLDER as a line break'],
    ['COPIED=hush\u200B', 'has an invisible character in COPIED'],
    ['TWICE=hush', 'sets TWICE, but a later line empties it'],
    ['TWICE='],
    ['ENDED="hush";', 'makes a quote part of ENDED'],
    ['COMMENTED=a # b#c'],
    ['BLANK="" # Fill this in'],
    [`NESTED='"a#b"'`],
    ["WINDOWS='C:\\new'"],
    ['KEY="one\\ntwo"'],
    ['LONG="one'],
    ['not a name'],
    ['a=b#c'],
    ['"'],
    ["OPEN='hush", 'makes a quote part of OPEN'],
  ]
  const app = project({
    '.env': lines.map(([line]) => line).join('\r\n'),
    'agents.config.mjs': showing([]),
  })
  const { stderr } = await app.run('start')
  expect(stderr.trimEnd().split('\n')).toEqual(
    lines.flatMap(([, doubt], index) =>
      doubt ? expect.stringContaining(`warning: line ${index + 1} of .env ${doubt}.`) : [],
    ),
  )
  expect(stderr).not.toContain('hush')
})

test.each([
  ['{\r\n  "a": 1,\r\n}', 'at line 3, column 1, remove the comma before this'],
  ['[1, 2,]', 'at line 1, column 7, remove the comma before this'],
  ['{\n  // Mine\n  "a": 1\n}', 'at line 2, column 3, remove the comment'],
  ['```json\n{}\n```', 'at line 1, column 1, remove the Markdown fence'],
  ['{"a": “hush”}', 'at line 1, column 7, use straight double quotes'],
  ['{\n\u00a0"a": 1}', 'at line 2, column 1, use a plain space'],
  ['{"a": NaN}', 'at line 1, column 7, write a finite number, or null'],
  ['{"a": "C:\\Users"}', 'at line 1, column 7, write each backslash twice'],
  ['{a: 1}', 'at line 1, column 2, put names and texts in double quotes'],
  ['{"a": 1\n "b": 2}', 'at line 2, column 2, comma expected'],
  ['{}\n{}', 'at line 2, column 1, a second value begins, where only one may be'],
  ['\n', 'it is empty'],
])('a file that is not JSON is refused with the place and the cause: %j', async (text, fault) => {
  expect(
    await project({ 'args.json': text }).run('spawn', 'echo/a', '--args', '@args.json'),
  ).toMatchObject({
    code: 1,
    stderr: `error: args.json is not valid JSON: ${fault}.\n`,
  })
})
