/** Reads the package's types as a user's compiler does: from the built declarations. */
import { join } from 'node:path'
import { format, resolveConfig } from 'prettier'
import ts from 'typescript'
import manifest from '../../package.json' with { type: 'json' }
import { root } from '../support/folders.js'

const files = Object.entries(manifest.exports).flatMap(([path, { types }]) =>
  types ? [[path.replace('.', manifest.name), join(root, types)]] : [],
)
const program = ts.createProgram(
  files.map(([, file]) => file),
  { module: ts.ModuleKind.NodeNext },
)
const checker = program.getTypeChecker()

const behind = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol

const byName = (a, b) => a.name.localeCompare(b.name, 'en')

/** The exports of each entry. */
export const entries = files.map(([name, file]) => {
  const symbols = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(file)),
  )
  const exports = symbols.map((symbol) => ({
    name: symbol.name,
    symbol: behind(symbol),
    comment: ts.displayPartsToString(behind(symbol).getDocumentationComment(checker)),
  }))
  return { name, exports: exports.sort(byName) }
})

const isPrivate = (node) =>
  ts.isClassElement(node) &&
  (node.name?.kind === ts.SyntaxKind.PrivateIdentifier ||
    (ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private) !== 0)

/** Each statement of ours that an export reaches, and the name that it declares. */
function reached() {
  const names = new Map()

  function follow(symbol) {
    for (const declaration of symbol.declarations ?? []) {
      const file = declaration.getSourceFile()
      const statement = ts.findAncestor(declaration, ({ parent }) => parent === file)
      if (!statement || names.has(statement) || !isOurs(file)) continue
      names.set(statement, symbol.name)
      walk(statement)
    }
  }

  function walk(node) {
    if (isPrivate(node)) return
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node)
    if (symbol) follow(behind(symbol))
    node.forEachChild(walk)
  }

  for (const { exports } of entries) for (const { symbol } of exports) follow(symbol)
  return names
}

function isOurs(file) {
  return !program.isSourceFileFromExternalLibrary(file) && !program.isSourceFileDefaultLibrary(file)
}

const printer = ts.createPrinter({ removeComments: true })

function print(statement) {
  return printer
    .printNode(ts.EmitHint.Unspecified, statement, statement.getSourceFile())
    .replace(/^export /, '')
    .replace(/^\s*(private .*|#private);$\n/gm, '')
    .replace(/import\(["']\.[^)]*\)\./g, '')
}

/** The names of each entry, and then every declaration by name. So moving code changes nothing. */
export async function describeTypes() {
  const lists = entries.map(({ name, exports }) => {
    const lines = exports.map((each) => `  ${each.name},\n`).join('')
    return `export {\n${lines}} from '${name}'\n\n`
  })
  const declarations = [...reached()]
    .map(([statement, name]) => ({ name, text: print(statement) }))
    .sort(byName)
  const style = { ...(await resolveConfig(join(root, 'index.ts'))), parser: 'typescript' }
  return lists.join('') + (await format(declarations.map(({ text }) => text).join('\n\n'), style))
}
