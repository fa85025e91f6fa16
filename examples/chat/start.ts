/** Runs the entities and the page in one process: `npm run example:chat`. */
import { fileURLToPath } from 'node:url'
import { createServer } from 'vite'
import { createAgentsServer } from 'wakelog/server'
import { registry } from './registry.js'

const agents = createAgentsServer({ registry, port: 0, dataDir: '.agents/chat-example' })
const target = await agents.start()

const page = await createServer({
  root: fileURLToPath(new URL('.', import.meta.url)),
  cacheDir: `${process.cwd()}/.agents/vite`,
  server: { host: '127.0.0.1', proxy: { '/v1': { target, ws: true } } },
})
await page.listen()

console.log(`The room is at ${page.resolvedUrls?.local[0]}\nThe console is at ${target}`)
