import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { build } from 'vite'
import { expect, test } from 'vitest'
import { root } from '../support/folders.js'

test('the client, bundled for browsers, is under 25 kB gzipped without the shape client', async () => {
  const { output } = await build({
    configFile: false,
    logLevel: 'silent',
    build: {
      write: false,
      rollupOptions: { input: join(root, 'client/index.ts'), preserveEntrySignatures: 'strict' },
    },
  })
  const isShapeClient = ({ moduleIds }) => moduleIds.some((id) => id.includes('@electric-sql'))
  const ours = output.filter((chunk) => !isShapeClient(chunk))
  const lazy = output.filter(isShapeClient).map(({ fileName }) => fileName)

  expect(lazy).toHaveLength(1)
  expect(ours.flatMap(({ imports }) => imports)).not.toContain(lazy[0])
  expect(ours.flatMap(({ moduleIds }) => moduleIds).join()).not.toMatch(/node:|browser-external/)
  expect(gzipSync(ours.map(({ code }) => code).join('')).length).toBeLessThan(25_000)
})
