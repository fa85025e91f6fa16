import { readFileSync } from 'node:fs'
import { build } from 'esbuild'

/**
 * Joins the source into a file for each entry of the package, and chunks that they share. Most of
 * what a module costs to load is for the file and not for its size, so this makes starts faster.
 */
export async function bundle() {
  const { exports, bin } = JSON.parse(readFileSync('package.json', 'utf8'))
  const outputs = [...Object.values(exports).flatMap((each) => each.default ?? []), bin.agents]
  // A thread that runs handlers starts from a file of its own.
  outputs.push('dist/cli/thread.js')
  await build({
    entryPoints: outputs.map((path) => path.replace(/^(\.\/)?dist\/(.*)\.js$/, '$2.ts')),
    outbase: '.',
    outdir: 'dist',
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'es2023',
    packages: 'external',
    charset: 'utf8',
    logLevel: 'warning',
  })
}
