/** Data, drawn as text. */
import type { ReactNode } from 'react'
import { DescriptionList, type Term } from './page.js'

/** Longer JSON is not highlighted, which would be too slow. */
const LONGEST_COLOURED = 50_000

const token = /("(?:[^"\\]|\\.)*")(:)?|\btrue\b|\bfalse\b|\bnull\b|-?\d[\d.e+-]*/g

export function Json({ value }: { value: unknown }) {
  const text = visible(JSON.stringify(value, undefined, 2) ?? '')
  return <Data text={text}>{text.length > LONGEST_COLOURED ? text : colour(text)}</Data>
}

/** A text as it reads, and anything else as JSON. */
export function Value({ value }: { value: unknown }) {
  if (typeof value !== 'string' || value === '') return <Json value={value} />
  return <Data text={value}>{visible(value)}</Data>
}

/** A text that is long enough to scroll takes the focus, so that the keyboard can scroll it. */
function Data({ text, children }: { text: string; children: ReactNode }) {
  const mayScroll = text.length > 200 || text.split('\n').length > 12
  return (
    <pre className="data" tabIndex={mayScroll ? 0 : undefined}>
      {children}
    </pre>
  )
}

/** An object as a list of its fields, so that a long text among them keeps its lines. */
export function Fields({ value }: { value: unknown }) {
  if (!isObject(value) || Object.keys(value).length === 0) return <Value value={value} />
  const toTerm = ([name, field]: [string, unknown]): Term => [
    visible(name),
    <Value value={field} />,
  ]
  return <DescriptionList className="fields" terms={Object.entries(value).map(toTerm)} />
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** Escapes Unicode's bidirectional controls, so that a command reads as it will run. */
function visible(text: string): string {
  const escape = (character: string) => `\\u${character.charCodeAt(0).toString(16)}`
  return text.replace(/[\u202A-\u202E\u2066-\u2069]/g, escape)
}

function colour(json: string): ReactNode[] {
  const pieces: ReactNode[] = []
  let end = 0
  for (const { 0: text, 1: string, 2: colon, index } of json.matchAll(token)) {
    const kind = colon ? 'key' : string ? 'string' : 'literal'
    pieces.push(
      json.slice(end, index),
      <span key={index} className={kind}>
        {text}
      </span>,
    )
    end = index + text.length
  }
  return [...pieces, json.slice(end)]
}
