/** Warnings about lines of `.env` that the parser silently skips or misreads. */

const ASSIGNMENT = /^\s*(?:export\s+)?([\w.-]+)(?:\s*=|:\s)(.*)/

/** No line is quoted, since it may hold a secret. `variables` is what the parser made of `text`. */
export function lintEnv(text: string, variables: Record<string, string>, file: string): string[] {
  const longValues = Object.values(variables).filter((value) => value.includes('\n'))
  const continuations = new Set(longValues.flatMap((value) => value.split('\n').slice(1)))

  return text.split(/\r\n?|\n/).flatMap((line, index) => {
    if (/^\s*(#|$)/.test(line) || continuations.has(line)) return []
    if (continuations.has(line.replace(/["'`]\s*(#.*)?$/, ''))) return []

    const [, name, written = ''] = ASSIGNMENT.exec(line) ?? []
    const warning = name
      ? warningFor(name, written, variables[name] ?? '')
      : 'is not NAME=value, and is left out.'
    return warning ? `line ${index + 1} of ${file} ${warning}` : []
  })
}

function warningFor(name: string, written: string, value: string): string | undefined {
  const [, quote] = /^\s*(["'`‘’“”„])/.exec(written) ?? []
  if (quote && value.startsWith(quote))
    return `makes a quote part of ${name}. Use straight quotes, with the second at the value's end.`
  if (!quote && /^[^#]*[^\s#]#/.test(written))
    return `ends ${name} at "#". Put the value in quotes, or a space before a comment.`
  if (/^\s*"[a-z]:(?=\\)[^"]*\\[nr]/i.test(written))
    return `reads a backslash in ${name} as a line break. Put the path in single quotes.`
  if (/[\u200B\u2060]/.test(written) && /[\u200B\u2060]/.test(value))
    return `has an invisible character in ${name}. Type or copy the value again.`
  if (value === '' && /^\s*["'`]?[^\s#"'`]/.test(written))
    return `sets ${name}, but a later line empties it. Delete one of them.`
  return undefined
}
