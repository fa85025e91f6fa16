import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { runConformanceTests } from '@durable-streams/server-conformance-tests'
import { afterAll, vi } from 'vitest'
import { createAgentsServer } from 'wakelog/server'
import { databaseOfProject } from '../../../support/postgres.js'

const dataDir = mkdtempSync(join(tmpdir(), 'wakelog-'))
const server = createAgentsServer({
  port: 0,
  dataDir,
  databaseUrl: databaseOfProject(),
  // The suite sends a preflight from this origin, and sits out two long polls.
  allowedOrigins: ['https://example.com'],
  limits: { waitMs: 3000 },
})

afterAll(async () => {
  await server.stop()
  rmSync(dataDir, { recursive: true })
})

// Some of its tests only check that nothing throws.
vi.setConfig({ expect: { requireAssertions: false } })

runConformanceTests({ baseUrl: await server.start() })
