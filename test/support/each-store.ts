import { test } from 'vitest'

const namesPostgres = (cell) => typeof cell === 'string' && /postgres/i.test(cell)

/** `test.each` or `describe.each`, which tags each row that names Postgres as `system`. */
export function eachStore(rows, define = test) {
  return (name, run) => {
    for (const row of rows) {
      const tags = [row].flat().some(namesPostgres) ? ['system'] : []
      define.each([row])(name, { tags }, run)
    }
  }
}
