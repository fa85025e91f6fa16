/** Jupyter notebooks, in the format of version 4. */
import { stripVTControlCharacters } from 'node:util'
import { messageOf } from '../../../protocol/errors.js'
import { isObject, recordOf } from '../../../support/json.js'
import { refusal } from '../calls.js'
import { clip } from '../text.js'

export type Cell = Record<string, unknown>

export interface Notebook {
  cells: Cell[]
  nbformat?: number
  nbformat_minor?: number
}

const OUTPUT_LENGTH = 2000

/** Python writes NaN and Infinity into JSON. This replaces each by a padded 0, so offsets hold. */
export function strictJson(json: string): string {
  if (!/NaN|Infinity/.test(json)) return json
  return json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|NaN|-?Infinity/g, (token) =>
    token.startsWith('"') ? token : '0'.padEnd(token.length),
  )
}

export function parseNotebook(name: string, json: string): Notebook {
  let parsed: unknown
  try {
    parsed = JSON.parse(strictJson(json))
  } catch (error) {
    throw refusal(`${name} is not valid JSON, so it is no notebook: ${messageOf(error)}`)
  }
  if (isObject(parsed) && Array.isArray(parsed.cells) && parsed.cells.every(isObject))
    return { ...parsed, cells: parsed.cells }
  throw refusal(`${name} has no list of cells, so it is no notebook of version 4.`)
}

/** A notebook's cells as text, or undefined if it is invalid and should be shown raw. */
export function showNotebook(json: string): string | undefined {
  try {
    const { cells } = parseNotebook('', json)
    return cells.map(showCell).join('\n\n') || '[The notebook has no cells.]'
  } catch {
    return undefined
  }
}

function showCell({ id, cell_type: type, source, outputs }: Cell, index: number): string {
  const title = `[Cell ${index}, ${String(type)}${typeof id === 'string' ? `, id ${id}` : ''}]`
  const shown = (Array.isArray(outputs) ? outputs : []).filter(isObject).map(showOutput)
  return [title, joined(source), ...shown].join('\n')
}

function showOutput({ text, data, ename, evalue }: Cell): string {
  const { 'text/plain': plain, ...others } = recordOf(data)
  const said = typeof ename === 'string' ? `${ename}: ${joined(evalue)}` : joined(text ?? plain)
  const title = ['Output', ...Object.keys(others)].join(', ')
  return `[${title}]\n${clip(stripVTControlCharacters(said).trimEnd(), OUTPUT_LENGTH)}`
}

/** The format lets a text be one string or a list of lines. */
function joined(text: unknown): string {
  return Array.isArray(text) ? text.join('') : typeof text === 'string' ? text : ''
}
