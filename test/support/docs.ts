import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from './folders.js'

export const manual = readdirSync(join(root, 'docs'))
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`)

export const pages = [
  'README.md',
  'CONTRIBUTING.md',
  'examples/cloudflare-worker/README.md',
  'examples/support/README.md',
  ...manual,
]

export const readDoc = (name) => readFileSync(join(root, name), 'utf8')

/** The TypeScript blocks of a page. */
export const codeIn = (name) =>
  [...readDoc(name).matchAll(/^```tsx?\n([^]*?)^```/gm)].map(([, code]) => code)

/** The cells of each row under the tables of a page whose first heading is this. */
export function tableIn(name, heading) {
  const cellsOf = (line) =>
    line
      .split(/(?<!\\)\|/)
      .slice(1, -1)
      .map((cell) => cell.trim())

  return (readDoc(name).match(/(^\|.*\n)+/gm) ?? [])
    .map((table) => table.trim().split('\n').map(cellsOf))
    .flatMap(([[first], , ...rows]) => (first === heading ? rows : []))
}

/** What stands between backticks. */
export const spansIn = (text) => [...text.matchAll(/`([^`]+)`/g)].map(([, span]) => span)
