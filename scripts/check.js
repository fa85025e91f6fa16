// Runs every `check:*` script of package.json side by side, and shows the output of each whole.
import { exec } from 'node:child_process'
import { readFileSync } from 'node:fs'

// Some checks read dist/, so none may build it while the others run.
await import('./build.js')

const { scripts } = JSON.parse(readFileSync('package.json', 'utf8'))
for (const name of Object.keys(scripts).filter((each) => each.startsWith('check:'))) {
  exec(`npm run --silent ${name}`, { maxBuffer: Infinity }, (error, stdout, stderr) => {
    console.log(`${name} ${error ? 'FAILED' : 'passed'}\n${stdout}${stderr}`.trimEnd())
    if (error) process.exitCode = 1
  })
}
