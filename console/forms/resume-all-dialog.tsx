import { useEffect, useRef, useState } from 'react'
import type { EntityInfo } from 'wakelog/client'
import { useAgentsClient, useEntities } from 'wakelog/react'
import { count, messageOf } from '../format.js'
import { Known } from '../parts/empty.js'
import { FormDialog } from './form.js'

/** A browser has six connections to a server, and the live lists need some. */
const AT_ONCE = 4

export const ACCEPT_WARNING =
  'The wake goes on with the code as it is now, although its replay differs from what was recorded. A call that finds no recorded result is made, even if it repeats work outside.'

export const hasDiverged = ({ pausedBy }: EntityInfo) => pausedBy?.code === 'REPLAY_DIVERGED'

/** Resumes the entities of a type that were paused when it opened. Closing it stops that. */
export function ResumeAllDialog({ type, onClose }: { type: string; onClose: () => void }) {
  const client = useAgentsClient()
  const { entities, ...list } = useEntities({ type, status: 'paused' })
  const [chosen, setLeft] = useState<EntityInfo[]>()
  if (!chosen && list.status === 'live') setLeft(entities)
  const left = chosen ?? []
  const [done, setDone] = useState<number>()
  const isOpen = useRef(true)
  useEffect(() => {
    isOpen.current = true
    return () => void (isOpen.current = false)
  }, [])

  async function resumeAll(data: FormData): Promise<void> {
    if (!chosen) throw new Error('It is not known yet which entities are paused.')
    const queue = [...left]
    const failures = new Map<EntityInfo, unknown>()
    async function work(): Promise<void> {
      for (let entity; isOpen.current && (entity = queue.pop());) {
        const accept = data.has('accept') && hasDiverged(entity)
        try {
          await client.resume(entity.url, { accept })
        } catch (error) {
          failures.set(entity, error)
        }
        setDone((before = 0) => before + 1)
      }
    }

    setDone(0)
    await Promise.all(Array.from({ length: AT_ONCE }, work))
    if (!isOpen.current) return
    if (failures.size === 0) return onClose()
    setDone(undefined)
    setLeft([...failures.keys()])
    const [first] = failures.values()
    throw new Error(`${failures.size} of ${left.length} could not be resumed. ${messageOf(first)}`)
  }

  return (
    <FormDialog
      title={`Resume all of ${type}`}
      action="Resume all"
      onSubmit={resumeAll}
      onClose={onClose}
    >
      {!chosen && <Known from={list} />}
      <p className="quiet" role="status" hidden={!chosen}>
        {done === undefined
          ? `This resumes ${count(left.length, 'paused entity', 'paused entities')}. One whose fault is still there pauses again.`
          : `Resuming, ${done} of ${left.length}.`}
      </p>
      {left.some(hasDiverged) && (
        <>
          <label className="check">
            <input name="accept" type="checkbox" /> Accept the replays that differ
          </label>
          <p className="quiet">{ACCEPT_WARNING}</p>
        </>
      )}
    </FormDialog>
  )
}
