import { expect, test } from 'vitest'

const nothing = { streams: [], chunks: [], rows: [], erased: [] }

export async function write(store, writes) {
  await (await store.begin()).commit({ ...nothing, ...writes })
}

export async function addEntity(store, path, fields = {}) {
  const transaction = await store.begin()
  const id = await transaction.newStreamId()
  const record = {
    id,
    kind: 'entity',
    workspace: 'default',
    path,
    type: path.split('/')[1],
    status: 'idle',
    tags: {},
    head: 0,
    lastActiveAt: 0,
    ...fields,
  }
  await transaction.commit({ ...nothing, streams: [{ record, isNew: true, tagsChanged: true }] })
  return record
}

/** What every store must do. */
export function storeContract(open) {
  const awkward = 'nul \0, lone \ud800, emoji 🎉, quote \' " \\ and\nline'

  test('any string comes back as it went in, as a path, a key or a value', async () => {
    const store = await open()
    const record = await addEntity(store, `/a/${awkward}`, { tags: { [awkward]: awkward } })
    await write(store, {
      rows: [{ table: 'outcomes', stream: record.id, key: awkward, value: { awkward } }],
    })

    expect(await store.streamAt(record)).toEqual(record)
    expect(await store.rows('outcomes', record.id)).toEqual([
      { stream: record.id, key: awkward, value: { awkward } },
    ])
    expect(
      await store.row('outcomes', record.id, awkward.replace('\ud800', '\ud801')),
    ).toBeUndefined()
    expect(await store.entities({ workspace: 'default', tags: record.tags, limit: 9 })).toEqual([
      record,
    ])
  })

  test('a path in one workspace is unknown in another', async () => {
    const store = await open()
    const ours = await addEntity(store, '/a/1', { tags: { k: 'v' } })
    const theirs = await addEntity(store, '/a/1', { workspace: 'other', tags: { k: 'v' } })

    expect(await store.streamAt(theirs)).toEqual(theirs)
    expect(await store.entities({ workspace: 'default', tags: { k: 'v' }, limit: 9 })).toEqual([
      ours,
    ])
  })

  test('a write that fails in part stores nothing', async () => {
    const store = await open()
    const record = await addEntity(store, '/a/1')
    const chunk = { stream: record.id, from: 0, to: 1, lines: '{}' }
    const changed = { record: { ...record, head: 1 }, isNew: false, tagsChanged: false }

    await expect(
      write(store, { streams: [changed], chunks: [chunk, chunk] }),
    ).rejects.toMatchObject({ code: 'STORE_FAILED' })
    expect(await store.stream(record.id)).toEqual(record)
    expect(await store.chunks(record.id, 0, 100)).toEqual([])
  })

  test('chunks are read from the one that holds an offset, up to a size', async () => {
    const store = await open()
    const { id } = await addEntity(store, '/a/1')
    const chunks = [0, 2, 4, 6].map((from) => ({ from, to: from + 2, lines: '"ab"\n"cd"' }))
    await write(store, { chunks: chunks.map((chunk) => ({ ...chunk, stream: id })) })

    expect(await store.chunks(id, 3, 10)).toEqual(chunks.slice(1, 3))
    expect(await store.chunks(id, 4, 1)).toEqual([chunks[2]])
    expect(await store.chunks(id, 8, 100)).toEqual([])
  })

  test('entities are listed by activity, filtered and paged', async () => {
    const store = await open()
    const old = await addEntity(store, '/a/old', { lastActiveAt: 1, tags: { x: '1', y: '2' } })
    const twin = await addEntity(store, '/b/twin', {
      lastActiveAt: 5,
      parent: '/a/old',
      tags: { x: '1' },
    })
    const last = await addEntity(store, '/a/last', { lastActiveAt: 5, status: 'running' })
    const list = (filter) => store.entities({ workspace: 'default', limit: 9, ...filter })

    expect(await list({})).toEqual([last, twin, old])
    expect(await list({ after: last, limit: 1 })).toEqual([twin])
    expect(await list({ type: 'a' })).toEqual([last, old])
    expect(await list({ status: 'running' })).toEqual([last])
    expect(await list({ parent: '/a/old' })).toEqual([twin])
    expect(await list({ tags: { x: '1', y: '2' } })).toEqual([old])
    expect(await store.runnable()).toEqual([{ id: last.id, type: 'a' }])
  })

  test('timers come soonest first, and a trigger with no time is none', async () => {
    const store = await open()
    const { id: stream } = await addEntity(store, '/a/1')
    const rows = Object.entries({ late: 9, none: undefined, soon: 3 }).map(([key, dueAt]) => ({
      table: 'triggers',
      stream,
      key,
      value: { dueAt },
    }))
    await write(store, { rows })

    expect((await store.timers(9)).map(({ key }) => key)).toEqual(['soon', 'late'])
  })

  test('an erased stream leaves nothing, and its id is never used again', async () => {
    const store = await open()
    const { id } = await addEntity(store, '/a/1', { tags: { k: 'v' } })
    await write(store, {
      chunks: [{ stream: id, from: 0, to: 1, lines: '{}' }],
      rows: [{ table: 'triggers', stream: id, key: 'k', value: { dueAt: 1 } }],
    })
    await write(store, { erased: [id] })

    expect([await store.stream(id), await store.chunks(id, 0, 9), await store.timers(9)]).toEqual([
      undefined,
      [],
      [],
    ])
    expect((await addEntity(store, '/a/1')).id).toBeGreaterThan(id)
  })
}
