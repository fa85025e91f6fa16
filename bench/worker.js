// The benchmark's types in a remote worker, which connects to the server that it is given.
import { createRuntimeHandler } from 'wakelog'
import config from './app.config.js'

await createRuntimeHandler({ baseUrl: process.argv[2], registry: config.registry }).start()
console.log(process.argv[2])
