/** Writing shared state from outside a handler. */

/** One write of `POST /v1/shared/{id}/rows`. */
export interface RowWrite {
  collection: string
  operation: 'insert' | 'upsert' | 'delete'
  /** The default is the row's field `key`. */
  key?: string | number
  value?: object
  /** The collection's event type, if it has its own. */
  type?: string
}

/** What `writeShared` gives. */
export interface SharedWritten {
  id: string
  /** False if a request with this idempotency key had been applied before. */
  applied: boolean
}
