import { symlinkSync } from 'node:fs'
import { expect, test } from 'vitest'
import { createSkills } from 'wakelog/tools'
import { call, project, redirect, startBuiltins, startSite, systemOf, use } from './support.js'

const memo = '---\nname: memo\ndescription: Write a café memo.\n---\n\n# Memo\nBe short.\n'

function open(files, options = {}) {
  const folder = project(files)
  const skills = createSkills({ workingDirectory: folder.root, ...options })
  const listed = async () => (await skills.prompt()).split('\n').slice(2)
  return {
    ...folder,
    listed,
    load: (skill, page?) => use(skills.tool, { skill, ...(page && { page }) }),
  }
}

test('a folder gives its name and description, then its text and its pages on demand', async () => {
  const outside = project({ secret: 'Mine' })
  const { listed, load, path } = open({
    'skills/memo/SKILL.md': memo,
    'skills/memo/pages/examples.md': 'An example.',
    'skills/memo/run.py': 'print(1)',
    'skills/memo/.DS_Store': '',
    'skills/README.md': 'No skill',
    '.claude/skills/other/SKILL.md': memo.replace('Write', 'Hidden by the first'),
    '.agents/skills/plain/skill.md': '# Plain\n\nHas no\nfront matter.\n\nMore.',
  })
  symlinkSync(outside.path('secret'), path('skills/memo/link.md'))

  expect(await listed()).toEqual(['- memo: Write a café memo.', '- plain: Has no front matter.'])
  expect(await load('memo')).toBe(
    `# Memo\nBe short.\n\n[Further pages: pages/examples.md, run.py]\n\n[The files of this skill are in ${path('skills/memo')}]`,
  )
  expect([await load('memo', 'examples'), await load('memo', './run.py')]).toEqual([
    'An example.',
    'print(1)',
  ])
  for (const page of ['../README.md', 'link.md'])
    await expect(load('memo', page)).rejects.toThrow('has no page')
  await expect(load('mem')).rejects.toThrow('Did you mean "memo"?')
})

test.each(
  Object.entries({
    'a mark and CRLF': `\uFEFF${memo.replaceAll('\n', '\r\n')}`,
    'UTF-16': Buffer.from(`\uFEFF${memo}`, 'utf16le'),
    'blank lines and spaces': `\n\n${memo.replaceAll('---\n', '---  \n').replace(': memo', ':\tmemo ')}`,
    'quotes and capitals': memo.replace('name: memo', 'Name: "memo"').replace(/(Write.*)/, "'$1'"),
    'a folded text': memo.replace('Write a ', '>\n\tWrite a\n\t'),
    'a text that runs on': memo.replace('Write a ', 'Write a\n  '),
    'comments and more fields': memo.replace(
      'name: memo',
      '# Ours\nname: memo # short\nmetadata:\n  tags: [a, b]',
    ),
  }),
)('a SKILL.md with %s reads like a clean one', async (_, content) => {
  const { listed, load } = open({ 'skills/a/SKILL.md': content })
  expect(await listed()).toEqual(['- memo: Write a café memo.'])
  expect(await load('memo')).toMatch(/^# Memo\nBe short.\n\n\[The files/)
})

test('a SKILL.md in a code page is read as Western European, and says so', async () => {
  const { listed, load } = open({ 'skills/a/SKILL.md': Buffer.from(memo, 'latin1') })
  expect(await listed()).toEqual(['- memo: Write a café memo.'])
  expect(await load('memo')).toContain('Be short.\n\n[The file is not UTF-8')
})

test('prose that YAML would misread stays text, and a broken skill leaves the others working', async () => {
  const { listed, load } = open({
    'skills/a/SKILL.md': '---\nname: 007\ndescription: Use when: fixing #7 or [more]\n---\nA',
    'skills/b/SKILL.md': '---\nname: b\nBody',
    'skills/c/SKILL.md': '---\ndescription: "Open\n---\nC',
    'skills/d/SKILL.md': '',
  })
  expect(await listed()).toEqual([
    '- 007: Use when: fixing #7 or [more]',
    expect.stringMatching(/^- b: \[Broken.*no closing "---"/),
    expect.stringMatching(/^- c: \[Broken.*not YAML/),
    expect.stringMatching(/^- d: \[Broken.*is empty/),
  ])
  await expect(load('b')).rejects.toThrow('no closing')
})

test('a URL must be at an allowed host, after a redirect too, and its key is not shown', async () => {
  const other = await startSite(() => 'Elsewhere')
  const site = await startSite(({ url, headers }) =>
    url === '/away' ? redirect(other.url) : `Key ${headers.authorization}`,
  )
  const headers = { Authorization: 'Bearer hush-hush' }
  const pages = { away: { url: `${site.url}/away` } }
  const list = [{ name: 'a', description: 'A', url: site.url, headers, pages }]
  expect(() => createSkills({ list })).toThrow(`cannot come from ${site.host}`)

  const { load } = open({}, { list, allowedHosts: [site.host] })
  expect(await load('a')).toBe('Key Bearer [secret]\n\n[Further pages: away]')
  await expect(load('a', 'away')).rejects.toThrow(`cannot come from ${other.host}`)
  expect(other.requests).toEqual([])

  await open({}, { list, allowedHosts: [site.host, other.host] }).load('a', 'away')
  expect(other.requests[0].headers).not.toHaveProperty('authorization')
})

test('horton is told of a new skill at once, and loads its text only when it asks', async () => {
  const { say, model, folder } = await startBuiltins([
    'Ok.',
    call('skill_page', { skill: 'memo' }),
    'Done.',
  ])
  await say('Hi')
  folder.put('skills/memo/SKILL.md', memo)
  await say('Write')

  const [before, after, loaded] = model.requests
  expect(systemOf(before)).not.toContain('# Skills')
  expect(systemOf(after)).toContain('- memo: Write a café memo.')
  expect(systemOf(after)).not.toContain('Be short.')
  expect(loaded.last.text).toContain('Be short.')
})

test("an entity's own list replaces the disk, and a URL is fetched once in a run, through a restart", async () => {
  const site = await startSite(() => memo)
  const load = (skill, rest?) => call('skill_page', { skill, ...rest })
  const script = [
    load('far'),
    call('sleep', { duration: '1h' }),
    load('far'),
    load('near', { page: 'more' }),
    'Done.',
    load('far'),
    'Done.',
  ]
  const { runtime, model, results, say } = await startBuiltins(
    script,
    { skills: { allowedHosts: [site.host] } },
    { files: { 'skills/memo/SKILL.md': memo } },
  )
  const far = { name: 'far', description: 'Far.', url: site.url }
  const near = { name: 'near', description: 'Near.', body: 'Inline.', pages: { more: 'More.' } }
  const stranger = { skills: [{ ...far, url: 'https://skills.example/a' }] }
  await expect(runtime.spawn('/horton/a', { args: stranger })).rejects.toThrow('allowedHosts')

  await runtime.spawn('/horton/a', { args: { skills: [far, near] }, initialMessage: 'Go' })
  await runtime.settle()
  await runtime.restart()
  await runtime.advance('1h')
  expect(systemOf(model.requests[0])).toMatch(/follow it.\n- far: Far.\n- near: Near.\n\n/)
  expect(await results()).toEqual([
    '# Memo\nBe short.',
    expect.any(String),
    '# Memo\nBe short.',
    'More.',
  ])
  expect(site.requests).toHaveLength(1)
  await say('Again')
  expect(site.requests).toHaveLength(2)
})
