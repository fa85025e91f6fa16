/**
 * Finds what a source file may load, now or later, without running it. It matches text and does not
 * parse, so it also finds what is in comments and strings. To find too much is safe: the code then
 * seems to have changed more often than it has.
 */

export interface Imports {
  specifiers: string[]
  /** Where a computed import may lead, such as `./tools/` for import(`./tools/${name}.js`). */
  folders: { path: string; mayBeJson: boolean }[]
  /** Some code that loads what cannot be told from the text. */
  unknown?: string
}

/** Space and comments. */
const gap = String.raw`(?:\s|/\*(?:[^*]|\*(?!/))*\*/|//.*\n)*`

// What follows a keyword is only looked at, so that a false match cannot swallow a true one.
const declaration = new RegExp(String.raw`\b(?:from|import)(?=${gap}(['"])(.*?)\1)`, 'g')
const call = new RegExp(String.raw`(?:\bimport|require)(?=(${gap}\(${gap}))`, 'g')

const wholeName = new RegExp(String.raw`^(['"\`])((?:(?!\1|\$\{)[^\\\n])*)\1${gap}[,)]`)
const leadingFolder =
  /^(?:`(\.\.?\/(?:[^`$\\]*\/)?)[^`]*?\$\{|(['"])(\.\.?\/(?:[^'"\\]*\/)?)[^'"]*\2\s*\+)/
const endsAsCode = /^[^)\n]*\.[cm]?[jt]sx?['"`]\)/

/** A `require` by another name, a loader of the app's own, or code that is made from text. */
const otherLoader =
  /(?<!\brequire\s*=\s*(?:\w+\.)?)\bcreateRequire\(|(?<![.\w$])(?:eval|Function)\(|['"](?:node:vm|jiti)['"]|(?:from |\()['"]vm['"]/

export function importsIn(source: string): Imports {
  const specifiers = [...source.matchAll(declaration)].map(([, , name = '']) => name)
  const folders: Imports['folders'] = []
  let unknown = otherLoader.exec(source)?.index

  for (const { 0: keyword, 1: opening = '', index } of source.matchAll(call)) {
    const rest = source.slice(index + keyword.length + opening.length)
    const [, , name] = wholeName.exec(rest) ?? []
    const [, inTemplate, , inSum] = leadingFolder.exec(rest) ?? []
    const path = inTemplate ?? inSum
    if (name !== undefined) specifiers.push(name)
    else if (path !== undefined) folders.push({ path, mayBeJson: !endsAsCode.test(rest) })
    else if (!rest.startsWith(')')) unknown ??= index
  }
  return {
    specifiers: [...new Set(specifiers)],
    folders,
    unknown: unknown === undefined ? undefined : source.slice(unknown, unknown + 60).split('\n')[0],
  }
}
