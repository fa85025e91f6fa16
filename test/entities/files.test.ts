import { execFileSync } from 'node:child_process'
import { chmodSync, existsSync, lstatSync, readdirSync, statSync, symlinkSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { createFileTools } from 'wakelog/tools'
import { range } from '../support/runtimes.js'
import { byName, pdfOf, png, project } from './support.js'

function open(files = {}, options = {}) {
  const folder = project(files)
  const tools = byName(createFileTools({ workingDirectory: folder.root, ...options }))
  async function change(path, old_string, new_string, rest = {}) {
    await tools.read({ path })
    return tools.edit({ path, old_string, new_string, ...rest })
  }
  return { ...folder, ...tools, change }
}

describe('read', () => {
  test('numbers lines, and says where a range goes on', async () => {
    const { read } = open({ 'a.txt': 'one\ntwo\n\nfour\n', empty: '' })
    expect(await read({ path: 'a.txt' })).toBe('1\tone\n2\ttwo\n3\t\n4\tfour')
    expect(await read({ path: 'a.txt', offset: 2, limit: 1 })).toBe(
      '2\ttwo\n[The file has 4 lines. For more, read from the offset 3.]',
    )
    expect(await read({ path: 'empty' })).toBe('[The file is empty.]')
    await expect(read({ path: 'a.txt', offset: 9 })).rejects.toThrow('has 4 lines')
  })

  test('cuts long files and long lines, and all of them can still be read', async () => {
    const { read } = open({ wide: `${'x'.repeat(9000)}\n`.repeat(100) })
    const first = await read({ path: 'wide' })
    expect(first.length).toBeLessThan(55_000)
    expect(first).toMatch(/^1\tx{2000}…\[The line has 9000 characters.\][^]*offset 26\.\]$/)
    expect(await read({ path: 'wide', offset: 100, limit: 1 })).toBe(`100\t${'x'.repeat(9000)}`)
  })

  test('shows an image as what it is, whatever its name', async () => {
    const { read } = open({ 'a.jpg': png, 'big.png': Buffer.concat([png], 4_000_000) })
    expect(await read({ path: 'a.jpg' })).toBe('[image/png]')
    await expect(read({ path: 'big.png' })).rejects.toThrow('Make a smaller copy')
  })

  test('gives the text of a PDF, twenty pages at a time', async () => {
    const { read } = open({ 'a.pdf': pdfOf(range(22).map((n) => `Line ${n + 1}`)), b: '%PDF-1.4' })
    expect(await read({ path: 'a.pdf', pages: '2-3' })).toBe(
      '[Page 2 of 22]\nLine 2\n\n[Page 3 of 22]\nLine 3',
    )
    expect(await read({ path: 'a.pdf' })).toMatch(/Line 20\n\n.*the pages "21-"/)
    await expect(read({ path: 'a.pdf', pages: '30' })).rejects.toThrow('ends at page 22')
    await expect(read({ path: 'b' })).rejects.toThrow('cannot be read as a PDF')
  })

  test('a stray byte spoils no other character', async () => {
    const { read } = open({ a: Buffer.concat([Buffer.from('café Müller '), Buffer.from([0x92])]) })
    expect(await read({ path: 'a' })).toBe('1\tcafé Müller \uFFFD')
  })

  test('says what a path is if it is no text', async () => {
    const { read } = open({ 'src/a.bin': Buffer.from([1, 0, 0, 2, 0, 0]) })
    await expect(read({ path: 'src/a.bin' })).rejects.toThrow('binary file of 6 bytes')
    await expect(read({ path: 'src' })).rejects.toThrow('is a folder')
    await expect(read({ path: 'src/b' })).rejects.toThrow('There is no file src/b')
  })
})

describe('the working directory', () => {
  test('is not left by dots, an absolute path or any kind of link', async () => {
    const outside = project({ secret: 'Mine' })
    const { read, write, grep, glob, path, root } = open({ 'a.txt': 'Mine too' })
    symlinkSync(outside.path('secret'), path('file'))
    symlinkSync(outside.root, path('folder'))
    symlinkSync(outside.path('new'), path('dangling'))

    const paths = ['../x', outside.path('secret'), `${root}-twin/x`, 'file', 'folder/secret']
    for (const each of [...paths, 'folder/new/deep', 'dangling']) {
      await expect(read({ path: each })).rejects.toThrow('outside the working directory')
      await expect(write({ path: each, content: '' })).rejects.toThrow('outside the working')
    }
    await expect(glob({ pattern: '../*' })).rejects.toThrow('outside the working directory')
    await expect(glob({ pattern: 'folder/*' })).rejects.toThrow('outside the working directory')
    expect(await glob({ pattern: '**' })).toBe('a.txt')
    expect(await grep({ pattern: 'Mine' })).toBe('a.txt:1:Mine too')
    expect(readdirSync(outside.root)).toEqual(['secret'])
    expect(outside.text('secret')).toBe('Mine')
  })

  test('may itself be a link, and a link inside it stays a link', async () => {
    const real = project({ 'a.txt': 'old', '..odd': 'odd', '...': 'dots' })
    const holder = project()
    symlinkSync(real.root, holder.path('here'))
    symlinkSync('a.txt', real.path('b.txt'))
    const { write, read } = byName(createFileTools({ workingDirectory: holder.path('here') }))

    await write({ path: holder.path('here/b.txt'), content: 'new' })
    expect(real.text('a.txt')).toBe('new')
    expect(lstatSync(real.path('b.txt')).isSymbolicLink()).toBe(true)
    expect([await read({ path: '..odd' }), await read({ path: '...' })]).toEqual([
      '1\todd',
      '1\tdots',
    ])
  })

  test('pipes and circles of links are refused, and nothing hangs', async () => {
    const { read, write, grep, path } = open()
    execFileSync('mkfifo', [path('pipe')])
    symlinkSync('circle', path('circle'))
    symlinkSync('missing/../round', path('round'))

    await expect(read({ path: 'pipe' })).rejects.toThrow('a device, a pipe or a socket')
    await expect(write({ path: 'pipe', content: '' })).rejects.toThrow('a device, a pipe')
    await expect(read({ path: 'circle' })).rejects.toThrow('in a circle')
    await expect(write({ path: 'round', content: '' })).rejects.toThrow('in a circle')
    expect(await grep({ pattern: '.' })).toBe('Nothing matches.')
  })

  test('secrets are hidden, and what gets commands run is read-only', async () => {
    const folder = project({
      '.env': 'KEY=1',
      '.env.example': 'KEY=',
      'app/.env.local': 'KEY=2',
      'data/wakelog.db': 'KEY',
      'keys/a': 'KEY',
      '.git/config': '',
    })
    symlinkSync('.env', folder.path('plain'))
    const options = { workingDirectory: folder.root, dataDir: folder.path('data') }
    const { read, write, grep } = byName(createFileTools({ ...options, hidden: ['keys/'] }))

    for (const path of [
      '.env',
      '.ENV',
      'app/.env.local',
      'plain',
      'data/wakelog.db',
      'keys/a',
      'mcp.json',
    ])
      await expect(read({ path })).rejects.toThrow('is hidden')
    expect(await grep({ pattern: 'KEY' })).toBe('.env.example:1:KEY=')
    await expect(grep({ pattern: 'KEY', path: 'keys' })).rejects.toThrow('is hidden')
    for (const path of ['.git/hooks/pre-commit', 'agents.config.ts', 'Agents.Config.mjs'])
      await expect(write({ path, content: '' })).rejects.toThrow('read-only')
    for (const path of ['mcp.json', '.env', 'plain'])
      await expect(write({ path, content: '' })).rejects.toThrow('is hidden')
    expect(existsSync(folder.path('mcp.json'))).toBe(false)

    const allowed = byName(createFileTools({ ...options, hidden: ['!.env'] }))
    expect(await allowed.read({ path: '.env' })).toBe('1\tKEY=1')
  })
})

const utf16 = (text) => Buffer.from(text, 'utf16le')
const utf32 = (text) =>
  Buffer.from(Uint32Array.from([...text], (each) => each.codePointAt(0)).buffer)
const crlf = (text) => text.replaceAll('\n', '\r\n')

describe.each(
  Object.entries({
    'UTF-8': (text) => Buffer.from(text),
    'UTF-8 with a mark and CRLF': (text) => Buffer.from(`\uFEFF${crlf(text)}`),
    'CR alone': (text) => Buffer.from(text.replaceAll('\n', '\r')),
    'UTF-16LE with CRLF': (text) => utf16(`\uFEFF${crlf(text)}`),
    'UTF-16BE': (text) => utf16(`\uFEFF${text}`).swap16(),
    'UTF-16LE with no mark': utf16,
    'UTF-32': (text) => utf32(`\uFEFF${text}`),
    'Windows-1252': (text) => Buffer.from(text.replaceAll('€', '\x80'), 'latin1'),
  }),
)('a file in %s', (_, save) => {
  test('reads, searches, edits and is written like any other, and stays as it was saved', async () => {
    const { read, grep, change, write, bytes } = open({ a: save('café\n5 €\nend') })
    expect(await read({ path: 'a' })).toMatch(/^1\tcafé\n2\t5 €\n3\tend($|\n\[The file is not)/)
    expect(await grep({ pattern: '^\\d €$' })).toBe('a:2:5 €')

    await change('a', 'café\n5', 'thé\nlait\n6')
    expect(bytes('a')).toEqual(save('thé\nlait\n6 €\nend'))
    await write({ path: 'a', content: 'new\ncafé\n' })
    expect(bytes('a')).toEqual(save('new\ncafé\n'))
  })
})

describe('edit', () => {
  test('needs a file to have been read as it is now', async () => {
    const { read, edit, put, text } = open({ a: 'one' })
    const params = { path: 'a', old_string: 'one', new_string: 'two' }
    await expect(edit(params)).rejects.toThrow('Read a before you edit it')
    await read({ path: 'a' })
    put('a', 'one more')
    await expect(edit(params)).rejects.toThrow('has changed since you read it')

    await read({ path: './a' })
    await edit(params)
    await edit({ path: 'a', old_string: 'more', new_string: "$& $1 $'" })
    expect(text('a')).toBe("two $& $1 $'")
  })

  test('needs exactly one match, and says what is wrong', async () => {
    const { change, text } = open({ a: 'x = 1\n\ty = 2\nx = 1\n', b: 'aaa' })
    await expect(change('a', 'x = 1', 'z')).rejects.toThrow('2 times in a, at the lines 1, 3')
    await expect(change('b', 'aa', 'z')).rejects.toThrow('2 times')
    await expect(change('a', '  y = 2', 'z')).rejects.toThrow('differs only in white space')
    await expect(change('a', '1\tx = 1', 'z')).rejects.toThrow('Leave out the line numbers')
    await expect(change('a', '', 'z')).rejects.toThrow('is empty')
    await expect(change('a', 'y', 'y')).rejects.toThrow('are the same')

    expect(await change('a', 'x = 1', 'z', { replace_all: true })).toBe('Made 2 replacements in a.')
    expect(text('a')).toBe('z\n\ty = 2\nz\n')
  })

  test('leaves mixed line ends, and the bytes of an unknown code page, as they are', async () => {
    const shiftJis = Buffer.from('8142838183820a', 'hex')
    const { change, text, bytes } = open({
      mixed: 'a\r\nb\nc\r\nb\rd',
      legacy: Buffer.concat([shiftJis, Buffer.from('x = 1')]),
      broken: Buffer.from('efbbbf61ff', 'hex'),
    })
    await change('mixed', 'b', 'B', { replace_all: true })
    expect(text('mixed')).toBe('a\r\nB\nc\r\nB\rd')

    await change('legacy', '1', '2')
    await expect(change('legacy', '2', '✓')).rejects.toThrow('has no "✓". Nothing was changed')
    expect(bytes('legacy')).toEqual(Buffer.concat([shiftJis, Buffer.from('x = 2')]))
    await expect(change('broken', 'a', 'b')).rejects.toThrow('which an edit would lose')
  })

  test('twenty edits of one file at once all take effect', async () => {
    const { read, edit, text } = open({
      a: range(20)
        .map((n) => `<${n}>`)
        .join(''),
    })
    await read({ path: 'a' })
    await Promise.all(
      range(20).map((n) => edit({ path: 'a', old_string: `<${n}>`, new_string: '.' })),
    )
    expect(text('a')).toBe('.'.repeat(20))
  })
})

test('write makes folders, keeps the mode, and replaces a file in one move', async () => {
  const { write, path, text, root } = open({ 'run.sh': 'old' })
  expect(await write({ path: 'a/b/c', content: 'é\r\n' })).toBe('Created a/b/c with 4 bytes.')
  chmodSync(path('run.sh'), 0o775)
  const before = statSync(path('run.sh'))

  await write({ path: 'run.sh', content: 'new' })
  expect(text('run.sh')).toBe('new')
  expect(statSync(path('run.sh')).mode).toBe(before.mode)
  expect(statSync(path('run.sh')).ino).not.toBe(before.ino)
  expect(readdirSync(root)).toEqual(['a', 'run.sh'])
  await expect(write({ path: 'a', content: '' })).rejects.toThrow('is a folder')
})

describe('glob and grep', () => {
  const files = {
    '.gitignore': '\uFEFFdist/\r\n*.log\r\n',
    '.github/ci.yml': 'needle',
    'a.ts': 'one\nneedle\nthree\nfour\nNeedle',
    'a.log': 'needle',
    'app/[id]/page.ts': '',
    'blob.ts': Buffer.from('needle\0\0\0'),
    'dist/a.ts': 'needle',
    'node_modules/x/a.ts': 'needle',
    'src/.gitignore': '!keep.log\n/made.ts',
    'src/b.ts': `${'x'.repeat(5000)} needle ${'y'.repeat(5000)}`,
    'src/keep.log': 'needle',
    'src/made.ts': 'needle',
    'src/other.log': 'needle',
  }

  test('glob lists what git would, and an ignored folder only by name', async () => {
    const { glob, root } = open(files)
    const found = async (pattern, rest?) => (await glob({ pattern, ...rest })).split('\n')
    expect(await found('**/*.ts')).toEqual(['a.ts', 'app/[id]/page.ts', 'blob.ts', 'src/b.ts'])
    expect(await found('*.{ts,log}')).toEqual(['a.ts', 'blob.ts'])
    expect(await found('*.log', { path: 'src' })).toEqual(['src/keep.log'])
    expect(await found(`${root}/src/*.ts`)).toEqual(['src/b.ts'])
    expect(await found('node_modules/**')).toEqual(['node_modules/x/a.ts'])
    expect(await found('dist/a.ts')).toEqual(['dist/a.ts'])
    expect(await found('*.ts', { path: 'app/[id]' })).toEqual(['app/[id]/page.ts'])
    expect(await found('app/[id]/*.ts')).toEqual(['app/[id]/page.ts'])
    expect(await found('nowhere/*')).toEqual(['No file matches.'])
    expect(await found('**', { limit: 1 })).toEqual([
      '.github/ci.yml',
      expect.stringContaining('more'),
    ])
  })

  test('grep gives lines, files or counts', async () => {
    const { grep } = open(files)
    const find = (rest) => grep({ pattern: 'needle', ...rest })
    expect(await find({ output: 'files' })).toBe('.github/ci.yml\na.ts\nsrc/b.ts\nsrc/keep.log')
    expect(await find({ output: 'counts', glob: '*.ts', ignore_case: true })).toBe(
      'a.ts:2\nsrc/b.ts:1',
    )
    expect(await find({ path: 'a.ts', context: 1 })).toBe('a.ts-1-one\na.ts:2:needle\na.ts-3-three')
    expect(await find({ path: 'src/b.ts' })).toMatch(/^src\/b.ts:1:…x{99} needle y{193}…$/)
    expect(await find({ path: 'dist' })).toBe('dist/a.ts:1:needle')
    expect(await find({ limit: 1 })).toMatch(/^.*\n\[There is more/)
    expect(await grep({ pattern: '\\-|\\bthree' })).toContain('a.ts:3:three')
    await expect(grep({ pattern: 'f(' })).rejects.toThrow('put \\ before it')
  })

  test('a pattern that would backtrack for ever is stopped', async () => {
    const { grep } = open({ a: `${'a'.repeat(100)}!` })
    await expect(grep({ pattern: '^(a+)+$' })).rejects.toThrow('takes too long')
    expect(await grep({ pattern: '!', output: 'files' })).toBe('a')
  })
})

describe('a notebook', () => {
  const cells = [
    { cell_type: 'markdown', id: 'intro', metadata: {}, source: '# Título' },
    {
      cell_type: 'code',
      execution_count: 3,
      id: 'sum',
      metadata: { tags: ['slow'] },
      outputs: [
        { data: { 'image/png': 'AAAA', 'text/plain': ['2'] }, output_type: 'display_data' },
      ],
      source: ['x = 1\n', 'x + 1'],
    },
  ]
  const save = (cells, indent = 1, nbformat_minor = 5) =>
    `${JSON.stringify({ cells, metadata: { n: 7 }, nbformat: 4, nbformat_minor }, null, indent)}\n`.replace(
      /(?<="n": ?)7/,
      '[12345678901234567890.0, NaN, "NaN", -Infinity]',
    )

  const cellsIn = (text) =>
    JSON.parse(text.slice(text.indexOf('['), text.lastIndexOf('"metadata"')).replace(/,\s*$/, ''))

  test('is read as its cells, or as text if it is broken', async () => {
    const { read, notebook_edit } = open({ 'a.ipynb': save(cells), 'b.ipynb': '{ "cells": [' })
    expect(await read({ path: 'a.ipynb' })).toBe(
      '[Cell 0, markdown, id intro]\n# Título\n\n[Cell 1, code, id sum]\nx = 1\nx + 1\n[Output, image/png]\n2',
    )
    expect(await read({ path: 'b.ipynb' })).toBe('1\t{ "cells": [')
    await expect(notebook_edit({ path: 'b.ipynb', index: 0, source: '' })).rejects.toThrow(
      'not valid JSON',
    )
  })

  test.each([1, 2, '\t', 0])('with the indent %j changes in one cell alone', async (indent) => {
    const saved = (list) => `\uFEFF${crlf(save(list, indent))}`
    const { read, notebook_edit, text } = open({ 'a.ipynb': saved(cells) })
    const change = (params) => notebook_edit({ path: 'a.ipynb', ...params })
    await read({ path: 'a.ipynb' })

    await change({ cell_id: 'sum', source: 'y = 2\ny' })
    const fresh = { ...cells[1], execution_count: null, outputs: [], source: ['y = 2\n', 'y'] }
    expect(text('a.ipynb')).toBe(saved([cells[0], fresh]))

    await change({ mode: 'insert', index: 1, cell_type: 'raw', source: 'r' })
    const { id } = cellsIn(text('a.ipynb'))[1]
    const raw = { cell_type: 'raw', id, metadata: {}, source: ['r'] }
    expect(id).toMatch(/^\w{8}$/)
    expect(text('a.ipynb')).toBe(saved([cells[0], raw, fresh]))

    await change({ mode: 'delete', index: 2 })
    await change({ mode: 'delete', cell_id: 'intro' })
    expect(text('a.ipynb')).toBe(saved([raw]))
    await change({ mode: 'delete', index: 0 })
    expect(cellsIn(text('a.ipynb'))).toEqual([])
  })

  test('from before ids gets none, and a cell that is not there is refused', async () => {
    const { read, notebook_edit, text } = open({ 'a.ipynb': save([], 1, 2) })
    const change = (params) => notebook_edit({ path: 'a.ipynb', source: '1', ...params })
    await expect(change({ mode: 'insert' })).rejects.toThrow('Read a.ipynb before')
    await read({ path: 'a.ipynb' })
    await change({ mode: 'insert' })
    expect(cellsIn(text('a.ipynb'))).toEqual([
      { cell_type: 'code', execution_count: null, metadata: {}, outputs: [], source: ['1'] },
    ])
    await expect(change({ index: 1 })).rejects.toThrow('has 1 cell.')
    await expect(change({ cell_id: 'x' })).rejects.toThrow('No cell has the id "x"')
    await expect(change({})).rejects.toThrow('Give cell_id or index')
  })
})
