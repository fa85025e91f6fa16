/**
 * Ways to break the engine on purpose, to show that the simulation notices. Each replaces some text
 * of one file while the simulation is bundled. `rules` are those that it may be seen to break.
 * `seed` is a history that shows it. Histories move with the code, so the test searches on from there.
 */
export const sabotages = {
  'owner-fence': {
    file: 'runtime/engine/operations/mailbox/commits.ts',
    text: 'entity.owner !== token.node',
    by: 'false',
    rules: /^G[2357]/,
    seed: 6,
  },
  'wake-fence': {
    file: 'runtime/engine/operations/mailbox/commits.ts',
    text: 'wake?.id !== token.wakeId',
    by: '!wake',
    rules: /^G[2345]/,
    seed: 2,
  },
  'repeated-message': {
    file: 'runtime/engine/operations/mailbox/mailbox.ts',
    text: 'message.id !== undefined &&',
    by: 'false &&',
    rules: /^G[135]/,
    seed: 1,
  },
  'repeated-commit': {
    file: 'runtime/engine/operations/mailbox/commits.ts',
    text: '(entity.commits ?? 0) >= commit.number',
    by: 'false',
    rules: /^G[23579]/,
    seed: 1,
  },
  'early-reply': {
    file: 'runtime/engine/write/writer.ts',
    text: 'if (awaitsDisk && !this.#awaitsRetry)',
    by: 'if (false)',
    rules: /^G1:/,
    seed: 1,
  },
  'stolen-lease': {
    file: 'runtime/engine/operations/mailbox/leases.ts',
    text: '!leases.hasLapsed(owner)',
    by: 'false',
    rules: /^G2/,
    seed: 1,
  },
  'kept-handler': {
    file: 'runtime/engine/dispatch/activation.ts',
    text: '+ lingerMs',
    by: '+ 1e9',
    rules: /^(G6|progress)/,
    seed: 8,
  },
  'open-run': {
    file: 'runtime/engine/operations/mailbox/wakes.ts',
    text: 'closeUnfinished(events,',
    by: 'closeUnfinished([],',
    rules: /^G7/,
    seed: 8,
  },
  'deaf-observer': {
    file: 'runtime/engine/read/live.ts',
    text: 'this.#chunks.markDirty(streams)',
    by: '',
    rules: /^G8/,
    seed: 1,
  },
  'lost-update': {
    file: 'runtime/engine/operations/shared.ts',
    text: 'isStale ?',
    by: 'false ?',
    rules: /^G9/,
    seed: 41,
  },
  'early-timer': {
    file: 'runtime/engine/operations/triggers/entity-waits.ts',
    text: 'draft.now + milliseconds',
    by: 'draft.now + milliseconds / 2',
    rules: /^G10/,
    seed: 9,
  },
}
