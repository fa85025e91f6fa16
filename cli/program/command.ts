import type { Command } from 'commander'
import { hasCode } from '../../protocol/errors.js'
import type { GlobalOptions } from '../connect.js'
import { loadEnvFile } from '../env-file.js'

/** What a command's module exports. */
interface Action {
  run(...args: never[]): Promise<void>
  /** The command does not need `.env`, or loads it itself. */
  skipsEnvFile?: boolean
}

/** The action gets the command's arguments, then its options together with the global ones. */
export function command(
  parent: Command,
  usage: string,
  description: string,
  example: string,
  load: () => Promise<Action>,
): Command {
  const added = withExample(parent.command(usage).description(description), example)
  // A parent accepts stray words, so that its action can suggest a subcommand for them.
  if (parent.parent) parent.allowExcessArguments()
  return added.allowExcessArguments(false).action(async () => {
    if (added.commands.length > 0 && added.args.length > 0) await refuseSubcommand(added)
    const action = await load()
    if (!action.skipsEnvFile) await loadEnvFile()
    const args = added.processedArgs as unknown[]
    const options = added.optsWithGlobals<GlobalOptions & { parent?: string }>()
    try {
      await action.run(...([...args, options] as never[]))
    } catch (error) {
      const entity = added.registeredArguments[0]?.name() === 'entity' ? args[0] : options.parent
      if (typeof entity !== 'string' || !hasCode(error, 'ENTITY_NOT_FOUND')) throw error
      const { suggestEntity } = await import('../suggest-entity.js')
      const canSpawn = added.options.some(({ long }) => long === '--spawn')
      throw await suggestEntity(error, entity, options, canSpawn)
    }
  })
}

async function refuseSubcommand(parent: Command): Promise<never> {
  const { didYouMean } = await import('../../support/suggest.js')
  const [given = ''] = parent.args
  const known = parent.commands.map((each) => each.name())
  const hint = didYouMean(given, known) || ` Use one of: ${known.join(', ')}.`
  return parent.error(`error: unknown command '${given}'.${hint}`)
}

export function withExample(described: Command, ...examples: string[]): Command {
  const lines = examples.map((example) => `\n  agents ${example}`)
  return described.addHelpText('after', `\nExample:${lines.join('')}`)
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value]
}

/** One command of a module that holds several. */
export function pick<Name extends string>(
  load: () => Promise<Record<NoInfer<Name>, Action['run']>>,
  name: Name,
): () => Promise<Action> {
  return async () => ({ run: (await load())[name] })
}
