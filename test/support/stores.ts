import { openSqliteStore } from '../../runtime/store/sqlite/sqlite-store.js'

/** A store whose commits go through `intercept(writes, commit)`, which may fail or stall them. */
export function interceptedStore(intercept, store = openSqliteStore()) {
  const bound = (target, overrides) =>
    new Proxy(target, { get: (_, name) => overrides[name] ?? target[name]?.bind?.(target) })

  return bound(store, {
    async begin() {
      const transaction = await store.begin()
      const commit = (writes) => intercept(writes, () => transaction.commit(writes))
      return bound(transaction, { commit })
    },
  })
}

export const mentions = (writes, text) => JSON.stringify(writes).includes(text)
