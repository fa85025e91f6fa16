/** Timeline helpers. They need no React. */
export { collectionOf } from '../../protocol/log/events.js'
export { foldEvents } from './fold.js'
export { readTimeline } from './read.js'
export type * from './types.js'
