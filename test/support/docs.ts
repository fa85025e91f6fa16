import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from './folders.js'

export const readDoc = (name) => readFileSync(join(root, name), 'utf8')

/** The TypeScript blocks of a page. */
export const codeIn = (name) =>
  [...readDoc(name).matchAll(/^```tsx?\n([^]*?)^```/gm)].map(([, code]) => code)
