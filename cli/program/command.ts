import { Command } from 'commander'
import { hasCode } from '../../protocol/errors.js'
import type { GlobalOptions } from '../connect.js'
import { loadEnvFile } from '../env-file.js'

type Action = (...args: never[]) => Promise<void>

/** What a command's module exports. Most have one action, called `run`. */
type Module<Name extends string> = Record<Name, Action> & {
  /** The command does not need `.env`, or loads it itself. */
  skipsEnvFile?: boolean
}

/** A command with an example in its help, whose code is loaded only when it runs. */
export class AgentsCommand extends Command {
  override createCommand(name?: string): AgentsCommand {
    return new AgentsCommand(name)
  }

  /** Adds a subcommand, and gives that. */
  add(usage: string, description: string): AgentsCommand {
    return this.command(usage).description(description)
  }

  example(...examples: string[]): this {
    const lines = examples.map((example) => `\n  agents ${example}`)
    return this.addHelpText('after', `\nExample:${lines.join('')}`)
  }

  /** The action gets the command's arguments, then its options together with the global ones. */
  runs<Name extends string = 'run'>(
    load: () => Promise<Module<NoInfer<Name>>>,
    name = 'run' as Name,
  ): this {
    // A parent accepts stray words, so that its action can suggest a subcommand for them.
    if (this.parent?.parent) this.parent.allowExcessArguments()
    return this.allowExcessArguments(false).action(async () => {
      if (this.commands.length > 0 && this.args.length > 0) await refuseSubcommand(this)
      const loaded = await load()
      if (!loaded.skipsEnvFile) await loadEnvFile()
      const args = this.processedArgs as unknown[]
      const options = this.optsWithGlobals<GlobalOptions & { parent?: string }>()
      try {
        await loaded[name](...([...args, options] as never[]))
      } catch (error) {
        const entity = this.registeredArguments[0]?.name() === 'entity' ? args[0] : options.parent
        if (typeof entity !== 'string' || !hasCode(error, 'ENTITY_NOT_FOUND')) throw error
        const { suggestEntity } = await import('../suggest-entity.js')
        const canSpawn = this.options.some(({ long }) => long === '--spawn')
        throw await suggestEntity(error, entity, options, canSpawn)
      }
    })
  }
}

async function refuseSubcommand(parent: Command): Promise<never> {
  const { didYouMean } = await import('../../support/suggest.js')
  const [given = ''] = parent.args
  const known = parent.commands.map((each) => each.name())
  const hint = didYouMean(given, known) || ` Use one of: ${known.join(', ')}.`
  return parent.error(`error: unknown command '${given}'.${hint}`)
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value]
}
