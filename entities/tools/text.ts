/** Formatting, truncating and paging the texts that tools give a model. */
import { head } from '../../support/head.js'
import { refusal } from './calls.js'

export function asText(value: unknown): string {
  return typeof value === 'string' ? value : (JSON.stringify(value) ?? '')
}

export function oneLine(text: string): string {
  return text.replace(/\s+/g, ' ').trim()
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

/** The start of a text, with a mark if that is not all of it. */
export function clip(whole: string, length: number): string {
  return whole.length <= length ? whole : `${head(whole, length)}…`
}

const PAGE_LENGTH = 40_000

/** A part of a long text, which says how to get the next. */
export function pageOf(whole: string, offset = 0): string {
  if (offset > 0 && offset >= whole.length) {
    throw refusal(`The offset is ${offset}, and the text has ${whole.length} characters.`)
  }
  const page = head(whole.slice(offset), PAGE_LENGTH)
  if (offset + PAGE_LENGTH >= whole.length) return page
  return `${page}\n[The whole has ${whole.length} characters. For more, call again with the offset ${offset + page.length}.]`
}
