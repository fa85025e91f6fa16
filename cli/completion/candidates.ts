/** What may follow the words on a command line, by the commands' own definitions. */
import type { Argument, Command, Option } from 'commander'
import type { GlobalOptions } from '../connect.js'
import { loadEnvFile } from '../env-file.js'
import { oneLine, plain, print } from '../terminal.js'
import { fromServer, type Candidate } from './from-server.js'

/** Where on the line the last word is. */
interface Position {
  command: Command
  /** How many of the command's arguments come before it. */
  index: number
  /** The flag whose value it is. */
  flag?: Option
  options: GlobalOptions
}

/** Prints a value, a tab and a description a line. A server that is away only means fewer lines. */
export async function printCandidates(program: Command, words: string[]): Promise<void> {
  const last = words.at(-1) ?? ''
  const candidates = await candidatesAt(positionAfter(program, words.slice(0, -1)), last).catch(
    () => [],
  )
  for (const [value, description] of candidates) {
    if (value.startsWith(last) && plain(value) === value && !/[\t\n]/.test(value))
      print(`${value}\t${oneLine(description).replaceAll('\t', ' ')}`)
  }
}

function positionAfter(program: Command, words: string[]): Position {
  const at: Position = { command: program, index: 0, options: {} }
  for (const word of words.flatMap((each) => /^(--[\w-]+)=(.*)/.exec(each)?.slice(1) ?? each)) {
    const { command, flag, index } = at
    const inner = index === 0 && command.commands.find((each) => each.name() === word)
    at.flag = undefined
    if (flag) Object.assign(at.options, { [flag.attributeName()]: word })
    else if (/^-./.test(word))
      at.flag = flagsOf(command).find((each) => each.long === word && each.required)
    else if (inner) at.command = inner
    else if (word !== 'help' || command !== program) at.index++
  }
  return at
}

async function candidatesAt(
  { command, index, flag, options }: Position,
  last: string,
): Promise<Candidate[]> {
  if (!flag && last.startsWith('-'))
    return flagsOf(command).map(({ long = '', description }) => [long, description])
  if (!flag && index === 0 && command.commands.length > 0) {
    const visible = command.createHelp().visibleCommands(command)
    return visible.map((each) => [each.name(), each.description()])
  }

  const wanted = flag ?? command.registeredArguments[index]
  if (!wanted) return []
  if (wanted.argChoices) return wanted.argChoices.map((choice) => [choice, ''])
  await loadEnvFile()
  return fromServer(kindOf(wanted, command), last, options)
}

function flagsOf(command: Command): Option[] {
  const help = command.createHelp()
  help.showGlobalOptions = true
  const own = help.visibleOptions(command)
  return [...own, ...help.visibleGlobalOptions(command)]
}

/** The name in angle brackets says what a value is. */
function kindOf(wanted: Argument | Option, command: Command): string {
  const name = 'flags' in wanted ? (/<(.*)>/.exec(wanted.flags)?.[1] ?? '') : wanted.name()
  if (name === 'entity' && command.name() === 'spawn') return 'new entity'
  // In these two it is the type of a message.
  if (name === 'type') return ['send', 'chat'].includes(command.name()) ? '' : 'type'
  return name === 'name' && command.parent?.name() === 'types' ? 'type' : name
}
