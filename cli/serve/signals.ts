import { say } from '../terminal.js'

/** The first Ctrl-C or SIGTERM stops in good order and then ends the process. A second ends it now. */
export function stopOnSignal(stop: () => Promise<unknown>): void {
  let stoppingSince: number | undefined
  function onSignal(): void {
    // One Ctrl-C can arrive twice, from the terminal and from npm.
    if (stoppingSince !== undefined)
      return void (Date.now() - stoppingSince > 500 && process.exit(1))
    stoppingSince = Date.now()
    say('Stopping once the steps in progress have ended. Press Ctrl-C again to stop now.')
    void stop().then(() => process.exit(0))
  }
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal)
}
