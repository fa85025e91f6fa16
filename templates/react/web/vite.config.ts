import { defineConfig } from 'vite'

const target = process.env.AGENTS_URL ?? 'http://127.0.0.1:4437'

// The proxy adds no token, and the page has none built in: each user signs in with their own.
export default defineConfig({
  server: { proxy: { '/v1': { target, ws: true } } },
  // Libraries say "use client" for frameworks that render on a server, which this page does not.
  build: { rolldownOptions: { checks: { moduleLevelDirective: false } } },
})
