import { defineConfig } from 'wakelog'
import { chooseModel } from './model.js'
import { registry } from './registry.js'

export default defineConfig({
  registry,
  model: chooseModel(),
  // An entity whose replay differs from what it did before pauses, and says why.
  strictReplay: true,
})
