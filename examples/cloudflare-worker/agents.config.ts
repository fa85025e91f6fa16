/** The server. It has no entity types of its own, and is the runner of the Worker's tool. */
import { readdir } from 'node:fs/promises'
import { defineConfig, defineTool } from 'wakelog'
import { listFiles } from './list-files.js'

export default defineConfig({
  runnerTools: [defineTool({ ...listFiles, retrySafe: true, execute: () => readdir('.') })],
})
