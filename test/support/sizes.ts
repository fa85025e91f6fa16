/**
 * A count or a limit that is `small` by default and `full` under `npm run test:slow`, so that the
 * same assertions run at both sizes. Call it in the test file: that puts the file in the slow tier.
 */
export const sized = (small, full) => (process.env.WAKELOG_TEST_SIZE === 'full' ? full : small)
