/** The console's built files. They hold no data, so they need no token. */
import { readFile } from 'node:fs/promises'
import { extname, join } from 'node:path'
import { codeOf, quote, WakelogError } from '../../../protocol/errors.js'
import { packageFolder } from '../package-folder.js'
import type { RouteContext } from '../input.js'
import { defineRoute } from '../route.js'

const contentTypes: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
  '.woff2': 'font/woff2',
}

/** The page may load its own files and call its own server. Nothing may frame it. */
const policy = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'font', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors'].map((name) => `${name} 'none'`),
].join('; ')

export const consoleRoutes = [
  defineRoute('GET /', {
    id: 'getConsole',
    summary: 'The web console.',
    scope: 'public',
    reply: 'text/html',
    handler: ({ c }) => serve(c, 'index.html', 'no-cache'),
  }),

  defineRoute('GET /assets/:name', {
    id: 'getAsset',
    summary: 'A file of the web console.',
    scope: 'public',
    reply: '*/*',
    // An asset's name holds a hash of its content.
    handler: ({ c }) =>
      serve(c, `assets/${c.req.param('name')}`, 'public, max-age=31536000, immutable'),
  }),
]

async function serve(c: RouteContext, path: string, caching: string): Promise<Response> {
  const type = contentTypes[extname(path)]
  const content = type && /^(assets\/)?[\w-][\w.-]{0,200}$/.test(path) && (await read(path))
  if (!content) {
    const message = `The console has no file ${quote(path)}. Reload the page, or in a checkout run "npm run build".`
    throw new WakelogError('UNKNOWN_ROUTE', message)
  }

  return c.body(new Uint8Array(content), 200, {
    'Content-Type': type,
    'Cache-Control': caching,
    'Content-Security-Policy': policy,
    'X-Content-Type-Options': 'nosniff',
    'Referrer-Policy': 'no-referrer',
  })
}

async function read(path: string): Promise<Buffer | undefined> {
  try {
    return await readFile(join(packageFolder('wakelog'), 'dist/console', path))
  } catch (error) {
    if (['ENOENT', 'MODULE_NOT_FOUND'].includes(codeOf(error) ?? '')) return undefined
    throw error
  }
}
