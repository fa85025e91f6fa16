import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

/**
 * Where a package is installed, as this module sees it, or else as the working directory does. The
 * second serves when this module is in an app's bundle, which may have moved since it was built.
 */
export function packageFolder(name: string): string {
  // A bundler would turn a plain `require.resolve` into the id of a module of its own.
  const find = (from: string) => {
    const require: NodeJS.Require = Reflect.apply(createRequire, undefined, [from])
    return dirname(require.resolve(`${name}/package.json`))
  }
  try {
    return find(import.meta.url)
  } catch {
    return find(join(process.cwd(), 'index.js'))
  }
}
