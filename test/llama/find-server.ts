// The global set-up of these tests: it finds `llama-server`, or installs it.
import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { root } from '../support/folders.js'

const PACKAGE = 'llama.cpp=*=cpu*'
const folder = join(root, 'node_modules/.cache/llama.cpp')
const installed = join(folder, 'bin/llama-server')

const ADVICE = `Put llama.cpp's llama-server on PATH, or its path in LLAMA_SERVER. It is the package "llama.cpp" of conda-forge and of Homebrew. With micromamba on PATH, this script installs it for you.`

/** Why a program does not run, if it does not. */
function problemOf(program) {
  const { error, status, stderr } = spawnSync(program, ['--version'], { encoding: 'utf8' })
  return status === 0 ? undefined : (error?.message ?? `It failed. ${stderr.trim()}`)
}

/** Vitest would report an error that is thrown here as "No test files found". */
function giveUp(message) {
  console.error(message)
  process.exit(1)
}

function install() {
  if (problemOf('micromamba')) giveUp(`There is no llama-server. ${ADVICE}`)

  console.error(`Installing llama.cpp from conda-forge into ${folder}. It takes about 1 GB.`)
  const channel = ['--override-channels', '--channel', 'conda-forge']
  const args = ['create', '--yes', '--quiet', '--prefix', folder, ...channel, PACKAGE]
  spawnSync('micromamba', args, { stdio: ['ignore', 2, 2] })
  if (problemOf(installed)) giveUp(`micromamba could not install "${PACKAGE}". ${ADVICE}`)
  return installed
}

function findServer() {
  const named = process.env.LLAMA_SERVER
  if (!named) return ['llama-server', installed].find((each) => !problemOf(each)) ?? install()

  const problem = problemOf(named)
  if (problem) giveUp(`LLAMA_SERVER is "${named}", which does not run: ${problem}`)
  return named
}

export default function setUp(project) {
  project.provide('llamaServer', findServer())
}
