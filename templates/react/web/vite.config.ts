import { defineConfig } from 'vite'

const target = process.env.AGENTS_URL ?? 'http://127.0.0.1:4437'

export default defineConfig({ server: { proxy: { '/v1': { target, ws: true } } } })
