import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { VERSION } from '../../protocol/version.js'

test("the version that goes into a build is the package's", () => {
  const manifest = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
  expect(VERSION).toBe(manifest.version)
})
