import { startPostgres } from './postgres-server.js'

/** One Postgres for all the tests that do not stop it. So it has no need to sync to disk. */
export default async function setUp(project) {
  const postgres = await startPostgres('fsync=off', 'max_connections=300')
  project.provide('postgres', postgres.url)
  return postgres.remove
}
