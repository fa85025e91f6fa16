// @module-tag system
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { expect, test } from 'vitest'
import { codeIn, pages } from '../support/docs.js'
import { root, scratchFolder } from '../support/folders.js'
import { launch } from '../support/processes.js'

/** What a fragment may take for granted. */
const surroundings = `
import type * as wakelog from 'wakelog'

declare global {
  const { defineConfig, entity, stream, mcp, readTimeline, createRuntimeHandler }: typeof wakelog
  const ctx: wakelog.HandlerContext
  const registry: wakelog.EntityRegistry
  const client: wakelog.AgentsClient, operator: wakelog.AgentsClient
  const baseUrl: string, token: string, url: string, id: string
  const systemPrompt: string, description: string
  const parameters: wakelog.Schema, total: import('zod').ZodObject, bash: wakelog.AgentTool
  const file: File
  const user: { id: string }, team: { id: string }
  const sessions: { find(header: string | null): Promise<{ id: string; team: string } | undefined> }
  const app: { post(path: string, handler: import('node:http').RequestListener): void }
  const seats: Record<'reserve' | 'release', (id: string) => Promise<void>>
  const order: object, orderV1: wakelog.Schema, orderV2: wakelog.Schema
  function currentToken(): Promise<string>
  function checkForFraud(order: object): Promise<void>
  function charge(order: object): Promise<void>
  function handler(): void
  function handlerV1(): void
  function renameAmountToTotal(): void
  function fetchText(url: string): Promise<string>
  function draw(sections: readonly wakelog.Section[]): void
}
`

const blocks = pages
  .flatMap((page) =>
    codeIn(page).map((code, index) => ({ name: `${basename(page)}-${index + 1}`, code })),
  )
  // The exporter is no dependency of ours, and a file of a project needs its neighbours.
  .filter(({ code }) => !/(from |import\()'(@opentelemetry\/exporter|\.)/.test(code))

const isWhole = ({ code }) => code.includes('createEntityRegistry()')

async function compile(chosen, extra = {}) {
  const cwd = scratchFolder()
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(root, join(cwd, 'node_modules/wakelog'), 'junction')
  for (const name of [
    '@ai-sdk',
    '@durable-streams',
    '@sinclair',
    '@types',
    'ai',
    'react',
    'vitest',
    'zod',
  ])
    symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name), 'junction')

  const compilerOptions = {
    strict: true,
    module: 'nodenext',
    target: 'es2023',
    jsx: 'react-jsx',
    skipLibCheck: true,
    types: ['node'],
  }
  const files = {
    'package.json': '{ "type": "module" }',
    'tsconfig.json': JSON.stringify({ compilerOptions }),
    ...Object.fromEntries(chosen.map(({ name, code }) => [`${name}.tsx`, code])),
    ...extra,
  }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text)

  const run = (...args) => launch(process.execPath, args, { cwd }).ended
  return { run, compiled: await run(join(root, 'node_modules/typescript/bin/tsc')) }
}

test('each whole program in the docs compiles, and prints what its comments say', async () => {
  const programs = blocks.filter(isWhole)
  const { run, compiled } = await compile(programs)
  expect(compiled).toMatchObject({ code: 0, stdout: '' })

  expect(programs.length).toBeGreaterThan(10)
  for (const { name, code } of programs) {
    const said = [...code.matchAll(/^console\.log.*\/\/ (.*\n)/gm)].map(([, line]) => line).join('')
    expect(await run(`${name}.js`), name).toMatchObject({ code: 0, stdout: said })
  }
})

test('each fragment in the docs compiles', async () => {
  const fragments = blocks.filter((block) => !isWhole(block))
  const { compiled } = await compile(fragments, { 'surroundings.d.ts': surroundings })
  expect(fragments.length).toBeGreaterThan(10)
  expect(compiled.stdout).toBe('')
  expect(compiled.code).toBe(0)
})
