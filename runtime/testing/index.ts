/** `wakelog/testing` */
import { refuseBun } from '../network/bun.js'
import type { EntityRegistry } from '../authoring/registry.js'
import { openSqliteStore } from '../store/sqlite/sqlite-store.js'
import { testRuntimeOn, type TestRuntime, type TestRuntimeOptions } from './test-runtime.js'

export type { TestRuntime, TestRuntimeOptions }

/** Runs entities with no port and no files. It replays handlers at every checkpoint. */
export function createTestRuntime<Registry extends Pick<EntityRegistry, 'get' | 'list'>>(
  registry: Registry,
  options: TestRuntimeOptions = {},
): TestRuntime<Registry> {
  refuseBun('The test runtime')
  return testRuntimeOn(openSqliteStore(), registry, options)
}
