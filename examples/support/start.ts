/** `npm run example:support`: the agents and their pages, in one process that is easy to kill. */
import { fileURLToPath } from 'node:url'
import { resolve } from 'node:path'
import { build, preview } from 'vite'
import { createAgentsServer } from 'wakelog/server'
import config from './agents.config.js'

const web = {
  root: fileURLToPath(new URL('web', import.meta.url)),
  build: { outDir: resolve('.agents/support-web'), emptyOutDir: true },
  logLevel: 'silent',
} as const

const target = await createAgentsServer({ ...config, port: 0 }).start()
await build(web)
const { resolvedUrls } = await preview({
  ...web,
  preview: {
    // The sign-in is a stand-in, so no other machine, and no other site's page, may reach it.
    host: '127.0.0.1',
    cors: false,
    port: Number(process.env.PORT ?? 4440),
    strictPort: true,
    proxy: { '^/(v1|health|ledger)': { target, ws: true } },
  },
})

console.log(`
  The shop      ${resolvedUrls?.local[0]}
  The console   ${target} (its token is "staff")
  To crash it   kill -9 ${process.pid}
`)
