// @module-tag system
/** The built package, as the tools of its users see it. */
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import manifest from '../../package.json' with { type: 'json' }
import { root, scratchFolder } from '../support/folders.js'
import { launch } from '../support/processes.js'

/** A project with a copy of the package, its dependencies and these others, and nothing else. */
function projectWith(...others) {
  const cwd = scratchFolder()
  for (const path of ['package.json', 'dist'])
    cpSync(join(root, path), join(cwd, 'node_modules/wakelog', path), { recursive: true })
  for (const name of [...Object.keys(manifest.dependencies), ...others]) {
    const link = join(cwd, 'node_modules', name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(join(root, 'node_modules', name), link, 'junction')
  }
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }')
  return cwd
}

/** With `declaration`, the type of each of these exports must have a name that users can reach. */
const anywhere = `
  import { Type } from '@sinclair/typebox'
  import * as wakelog from 'wakelog'
  export * as client from 'wakelog/client'

  const state = { rows: { schema: Type.Object({ key: Type.String() }) } }
  export const registry = wakelog.createEntityRegistry().define('a', { state, handler: () => 1 })
  export const config = wakelog.defineConfig({ registry, onStart: (client) => client.types() })
  export const agents = wakelog.createAgentsClient<typeof registry>()
  export const view = await agents.observe(wakelog.entity('/a/b'))
  export const other = await agents.observe(wakelog.entity('/b/c'))
  export const shared = await agents.observe(wakelog.db('a', state))
  export const list = await agents.observe(wakelog.entities())
  export const partsOf = (ctx: wakelog.HandlerContext<typeof state>) =>
    [ctx.state, ctx.db, ctx.db.collections, ctx.events, ctx.mkdb('a', state)] as const
`

const inBrowser = `
  import { useChat, useCollection, useEntities, useEntity } from 'wakelog/react'
  export const useAll = () =>
    [useChat('/a/b'), useEntity('/a/b'), useEntities(), useCollection(view.collections.rows)] as const
`

const inNode = `
  import { createHorton, createPlanner, withBuiltins } from 'wakelog/entities'
  import { createMcpRegistry } from 'wakelog/mcp'
  import { createAgentsServer } from 'wakelog/server'
  import { createTestRuntime } from 'wakelog/testing'
  export * as tools from 'wakelog/tools'

  export const made = [createAgentsServer(config), createTestRuntime(registry)] as const
  export const builtins = registry.define('horton', createHorton()).define('plan', createPlanner())
  export const [horton, all] = [createHorton(), withBuiltins(registry)]
  export const worker = wakelog.createRuntimeHandler({ mcpRegistry: await createMcpRegistry() })
`

test.each([
  ['Node, with no DOM', 'node', { module: 'nodenext', lib: ['es2023'] }, inNode],
  ['a browser, with no Node', 'react', { module: 'preserve', lib: ['es2023', 'dom'] }, inBrowser],
])('the declarations compile for a strict user in %s', async (_, types, options, code) => {
  const cwd = projectWith(`@types/${types}`)
  const compilerOptions = {
    ...options,
    target: 'es2023',
    types: [types],
    strict: true,
    exactOptionalPropertyTypes: true,
    skipLibCheck: false,
    declaration: true,
  }
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  writeFileSync(join(cwd, 'app.ts'), anywhere + code)
  const tsc = join(root, 'node_modules/typescript/bin/tsc')
  const { stdout, code: status } = await launch(process.execPath, [tsc], { cwd }).ended
  expect(stdout).toBe('')
  expect(status).toBe(0)
})
