import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const root = fileURLToPath(new URL('../..', import.meta.url))

/** The simulation with the engine in it, as one module. `version` is a hash of all that code. */
export async function bundle(sabotage?) {
  const plugin = {
    name: 'simulation',
    setup({ onResolve, onLoad }) {
      // What is loaded on first use, such as a model's SDK, is never used here.
      onResolve({ filter: /./ }, ({ kind }) =>
        kind === 'dynamic-import' ? { external: true } : undefined,
      )
      onLoad({ filter: /\.ts$/ }, ({ path }) => {
        if (!sabotage || path !== join(root, sabotage.file)) return undefined
        const source = readFileSync(path, 'utf8')
        if (!source.includes(sabotage.text)) {
          throw new Error(`${sabotage.file} no longer has "${sabotage.text}". Mend sabotage.ts.`)
        }
        return { contents: source.replaceAll(sabotage.text, sabotage.by), loader: 'ts' }
      })
    },
  }
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: ['test/simulation/history.ts'],
    bundle: true,
    write: false,
    platform: 'node',
    format: 'cjs',
    plugins: [plugin],
  })
  const [{ text }] = outputFiles
  return { text, version: createHash('sha256').update(text).digest('hex').slice(0, 12) }
}
