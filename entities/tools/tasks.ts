/** A list by which an agent keeps track of long work. It is state, so observers see it live. */
import { defineTool, type AgentTool, type StateCollection } from '../../runtime/authoring.js'
import { oneOf, parameters, refusal, text } from './calls.js'

const STATUSES = ['pending', 'in_progress', 'completed', 'cancelled'] as const

/** One row of the collection `tasks`. */
export type Task = {
  key: string
  subject: string
  description?: string
  status: (typeof STATUSES)[number]
  /** Who works on it, such as the URL of a worker. */
  owner?: string
  /** The keys of the tasks that must end first. */
  blockedBy: string[]
}

/** Spread this into the `state` of a type whose agent is to have the task tools. */
export const taskState = { tasks: {} }

const id = { type: ['string', 'integer'], description: 'The number of the task.' } as const

const fields = {
  subject: { ...text('What is to be done, in one line.'), minLength: 1 },
  description: text('The details, or what came of it.'),
  owner: text('Who works on it.'),
  blocked_by: { type: 'array', items: id, description: 'The tasks that must end first.' },
} as const

/** `task_create`, `task_get`, `task_list` and `task_update`, over a collection such as `ctx.state.tasks`. */
export function createTaskTools(collection: StateCollection<Record<string, unknown>>): AgentTool[] {
  const tasks = collection as StateCollection<Task>
  const isOpen = (task?: Task) => task?.status === 'pending' || task?.status === 'in_progress'
  const blockersOf = ({ blockedBy }: Task) => blockedBy.filter((key) => isOpen(tasks.get(key)))

  function find(key: string | number): Task {
    const task = tasks.get(String(key).replace(/^#/, ''))
    if (!task) throw refusal(`There is no task ${key}. Call task_list.`)
    return task
  }

  function show(task: Task): string {
    const blockers = blockersOf(task)
    const notes = [task.owner, blockers.length > 0 && `blocked by #${blockers.join(', #')}`]
    const remarks = notes.flatMap((note) => (note ? ` (${note})` : []))
    return `#${task.key} [${task.status}] ${task.subject}${remarks.join('')}`
  }

  function save(task: Task, blockers: (string | number)[] | undefined): string {
    const blockedBy = blockers?.map((key) => find(key).key) ?? task.blockedBy
    const before = new Set(blockedBy)
    for (const key of before) for (const next of tasks.get(key)?.blockedBy ?? []) before.add(next)
    if (before.has(task.key)) throw refusal(`The task ${task.key} would then wait for itself.`)

    tasks.upsert({ ...task, blockedBy })
    return show({ ...task, blockedBy })
  }

  const tools = [
    defineTool({
      name: 'task_create',
      label: 'Add a task',
      description: 'Adds a task to your list. Use the list for work of three steps or more.',
      parameters: parameters(fields, 'subject'),
      execute(_id, { blocked_by, ...given }) {
        const last = tasks.toArray.reduce((most, { key }) => Math.max(most, Number(key) || 0), 0)
        return save({ key: `${last + 1}`, ...given, status: 'pending', blockedBy: [] }, blocked_by)
      },
    }),

    defineTool({
      name: 'task_get',
      label: 'Show a task',
      description: 'Shows one task, with its description.',
      parameters: parameters({ id }, 'id'),
      concurrencySafe: true,
      execute(_id, params) {
        const task = find(params.id)
        return [show(task), task.description].filter(Boolean).join('\n')
      },
    }),

    defineTool({
      name: 'task_list',
      label: 'List tasks',
      description: 'Lists your tasks.',
      parameters: parameters({ status: oneOf(STATUSES, 'Only those with this status.') }),
      concurrencySafe: true,
      execute(_id, { status }) {
        const found = tasks.toArray.filter((task) => !status || task.status === status)
        return found.map(show).join('\n') || 'There are no such tasks.'
      },
    }),

    defineTool({
      name: 'task_update',
      label: 'Update a task',
      description: 'Changes a task. What you leave out stays as it is.',
      parameters: parameters({ id, status: oneOf(STATUSES, 'Its new status.'), ...fields }, 'id'),
      execute: (_id, { id: key, blocked_by, ...changes }) =>
        save({ ...find(key), ...changes }, blocked_by),
    }),
  ]
  // Their writes commit with their step, so an interrupted call has done nothing.
  return tools.map((tool) => ({ ...tool, retrySafe: true }))
}
