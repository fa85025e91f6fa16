/** What the simulated database has committed. Reads give fresh objects, as a real store's do. */
import { CONDENSED } from '../../runtime/store/records/streams.js'

export const nameOf = (wanted) => (typeof wanted === 'number' ? wanted : wanted.path)

const copy = (stored) => stored && JSON.parse(stored.json)
const keyed = (row) => ({ stream: row.stream, key: row.key, value: copy(row) })
const keep = (value) => ({ json: JSON.stringify(value), value: { ...value } })

function matches({ kind, type, status, parent, tags }, filter) {
  return (
    kind === 'entity' &&
    Object.entries({ type, status, parent }).every(([key, is]) => (filter[key] ?? is) === is) &&
    Object.entries(filter.tags ?? {}).every(([key, tag]) => tags[key] === tag)
  )
}

/** It has one workspace, and of the live lists only that of entities. */
export class Tables {
  /** By id. `value` is for searches and checks, which must not change it. */
  readonly streams = new Map()
  readonly ids = new Map()
  readonly #chunks = new Map()
  /** By table, and then by stream and key, in the order in which they were first written. */
  readonly #tables = {}
  readonly #removals = []
  #places = 0

  records() {
    return [...this.streams.values()].map(({ value }) => value)
  }

  recordAt(path) {
    return this.streams.get(this.ids.get(path))?.value
  }

  events(stream) {
    const chunks = this.#chunks.get(stream) ?? []
    return chunks.flatMap(({ lines }) => lines.split('\n').map((line) => JSON.parse(line)))
  }

  hasText(stream, text) {
    return this.#chunks.get(stream)?.some(({ lines }) => lines.includes(text)) ?? false
  }

  isEndOfCommit(stream, offset) {
    return this.#chunks.get(stream).some(({ to }) => to === offset)
  }

  stream = (id) => copy(this.streams.get(id))
  streamAt = ({ path }) => this.stream(this.ids.get(path))
  row = (table, stream, key) => copy(this.#table(table).get(`${stream} ${key}`))
  rows = (table, id) => this.#where(table, ({ stream }) => stream === id).map(keyed)
  waits = (id) => this.rows('triggers', id).filter(({ value }) => value.kind === 'wait')
  page = (table, id, after, limit) => {
    const later = this.rows(table, id).filter(({ key }) => key > after)
    const rows = later.sort((a, b) => (a.key < b.key ? -1 : 1)).slice(0, limit)
    return { rows, next: rows[limit - 1]?.key }
  }
  subscribers = (topic) => this.#where('triggers', ({ value }) => value.topic === topic).map(keyed)
  runnable = () => this.entities({ status: 'running' })
  entities = (filter) =>
    [...this.streams.values()].filter(({ value }) => matches(value, filter)).map(copy)

  /** A shared limit's stream is in a workspace of its own. */
  timerWorkspaces = (from) =>
    ['', 'default']
      .map((workspace) => ({ workspace, soonest: this.timers(1, workspace)[0]?.value.dueAt }))
      .filter(({ workspace, soonest }) => workspace >= from && soonest !== undefined)

  timers = (limit, workspace?) =>
    this.#where('triggers', ({ value }) => value.dueAt !== undefined)
      .filter(({ stream }) => [undefined, this.stream(stream)?.workspace].includes(workspace))
      .sort((a, b) => a.value.dueAt - b.value.dueAt)
      .slice(0, limit)
      .map(keyed)

  requests = ({ status, after = 0, limit }) =>
    this.#where('requests', ({ value, place }) => value.status === status && place > after)
      .slice(0, limit)
      .map((row) => ({ place: row.place, request: copy(row) }))

  chunks = (stream, offset, bytes, end = Infinity) => {
    const later = (this.#chunks.get(stream) ?? []).filter(
      ({ from, to }) => to > offset && from < end,
    )
    return later.filter(({ lines }) => (bytes -= lines.length) + lines.length > 0)
  }

  listed = (filter, after, limit) =>
    this.#list(filter)
      .filter(({ place }) => place > after)
      .sort((a, b) => a.place - b.place)
      .slice(0, limit)

  revised = (filter, { after, until, limit }) => {
    const order = (a, b) => a.revision - b.revision || a.place - b.place
    const removed = this.#removals.filter(({ type }) => (filter.type ?? type) === type)
    return [...this.#list(filter, after.revision), ...removed]
      .filter((row) => order(row, after) > 0 && row.revision <= until)
      .sort(order)
      .slice(0, limit)
  }

  /** Follows the function `write` of the Postgres store. */
  write({ erased, streams, chunks, rows }, transaction) {
    const revision = Math.max(transaction, ...this.#removals.map((each) => each.revision))
    for (const id of erased) this.#erase(id, revision)

    for (const { record, isNew, tagsChanged, wasStaged } of streams) {
      if (wasStaged) this.#forget(record.id)
      const old = this.streams.get(record.id)
      if (isNew === this.ids.has(record.path)) throw new Error(`${record.path} was written blind.`)
      const latest = Math.max(revision, old?.revision ?? 0)
      const hasMoved = old && (tagsChanged || old.value.status !== record.status)
      const regrouped = hasMoved ? latest : (old?.regrouped ?? 0)
      const born = old?.born ?? revision
      this.streams.set(record.id, { ...keep(record), revision: latest, born, regrouped })
      this.ids.set(record.path, record.id)
    }

    for (const { stream, ...chunk } of chunks) {
      const log = this.#chunks.get(stream) ?? []
      if (chunk.from === CONDENSED) {
        if (!log.some(({ to }) => to === chunk.to)) throw new Error(`Stream ${stream} is cut.`)
        this.#chunks.set(stream, [chunk, ...log.filter(({ to }) => to > chunk.to)])
        continue
      }
      if (chunk.from !== (log.at(-1)?.to ?? 0)) throw new Error(`Stream ${stream} has forked.`)
      this.#chunks.set(stream, [...log, chunk])
    }

    for (const { table, stream, key, value } of rows) {
      const [all, name] = [this.#table(table), `${stream} ${key}`]
      const place = all.get(name)?.place ?? ++this.#places
      if (value) all.set(name, { stream, key, place, ...keep(value) })
      else all.delete(name)
    }
  }

  #erase(id, revision) {
    const { value, born } = this.streams.get(id)
    const { path: key, type } = value
    if (type) this.#removals.push({ key, type, place: -id, revision, born, regrouped: revision })
    this.#forget(id)
    this.#chunks.delete(id)
    for (const rows of Object.values(this.#tables)) {
      for (const [name, { stream }] of rows) if (stream === id) rows.delete(name)
    }
  }

  #forget(id) {
    this.ids.delete(this.streams.get(id).value.path)
    this.streams.delete(id)
  }

  #list(filter, from = 0) {
    return [...this.streams.values()]
      .filter(({ value, revision }) => revision >= from && matches(value, filter))
      .map(({ json, value: { path: key, id: place }, ...revisions }) => ({
        key,
        place,
        value: JSON.parse(json),
        ...revisions,
      }))
  }

  #table(name) {
    return (this.#tables[name] ??= new Map())
  }

  #where(table, holds) {
    return [...this.#table(table).values()].filter(holds)
  }
}
