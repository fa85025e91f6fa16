import { defineConfig } from 'wakelog'
import { chooseModel } from './model.js'
import { registry } from './registry.js'

export default defineConfig({ registry, model: chooseModel() })
