import { randomBytes } from 'node:crypto'
import pg from 'pg'
import { inject } from 'vitest'

/** The URL of a schema that no other test uses. */
export function newDatabase(server = inject('postgres')) {
  return `${server}?schema=test_${randomBytes(8).toString('hex')}`
}

/** The behaviour tests run twice, and the second time this gives a new database. */
export function databaseOfProject() {
  return process.env.WAKELOG_TEST_STORE === 'postgres' ? newDatabase() : undefined
}

/** Runs one statement beside the product. `$schema` stands for the URL's schema. */
export async function sql(url, text, parameters?) {
  const client = new pg.Client({ connectionString: url })
  await client.connect()
  try {
    const schema = new URL(url).searchParams.get('schema')
    return (await client.query(text.replaceAll('$schema', schema), parameters)).rows
  } finally {
    await client.end()
  }
}
