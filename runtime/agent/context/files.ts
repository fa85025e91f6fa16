/**
 * The files of a conversation. An image or a PDF stays a reference, and is loaded for each model call.
 * Any other file is read once, and its row then holds its text, so that it is counted, summarised
 * and cached as text is.
 */
import { hasCode, messageOf } from '../../../protocol/errors.js'
import type { InputPart, ModelMessage, TextPart } from '../../../protocol/log/models.js'
import { modelError } from '../providers/errors.js'
import { record, type Run } from '../run.js'
import { conversation, isMedia, leftOutFile, sniffMedia } from './conversation.js'
import { cutShownFile, decodeFile, isShownFile, showFile, tokensInFile } from './text-files.js'
import { fairShare } from './text.js'

type FilePart = Exclude<InputPart, TextPart>

/** The share of the model's window that the text files of one message may take. */
const WINDOW_SHARE = 0.5
/** A token is at most four characters, which in UTF-16 is this many bytes. */
const BYTES_PER_TOKEN = 8
/** Beyond this many files in a message, less of each is read, which bounds the memory. */
const READ_IN_FULL = 8

/** Puts the text of new files in their rows, and says whether there were any. Call it in a step. */
export async function readNewFiles(run: Run, window: number): Promise<boolean> {
  let hasRead = false
  for (const row of conversation(run.session.view)) {
    const message = await withTexts(run, row.message, window)
    if (message === row.message) continue
    record(run, 'modelMessages', { ...row, message }, 'update')
    hasRead = true
  }
  return hasRead
}

/** A message with the data of all its files. One from a source has had none of them read yet. */
export async function withFiles<Message extends ModelMessage>(
  run: Run,
  given: Message,
  window: number,
): Promise<Message> {
  async function load(part: InputPart): Promise<InputPart> {
    if (part.type === 'text' || part.file === undefined) return part
    const data = await dataOf(run, part)
    if (data === undefined) return leftOutFile(part, 'it is not in the storage')
    return { ...part, data, file: undefined }
  }

  const message = await withTexts(run, given, window)
  if (message.role !== 'user' || !message.content.some((part) => 'file' in part)) return message
  return { ...message, content: await Promise.all(message.content.map(load)) }
}

/** The parts, with their text files cut to this share of their length. Short ones stay whole. */
export function cutFiles(parts: InputPart[], share: number): InputPart[] {
  const texts = parts.filter(isTextFile).map(({ text }) => text)
  const length = texts.reduce((sum, text) => sum + text.length, 0)
  const longest = fairShare(texts, length * share)
  return parts.map((part) =>
    isTextFile(part) ? { type: 'text', text: cutShownFile(part.text, longest) } : part,
  )
}

export function isTextFile(part: ModelMessage['content'][number]): part is TextPart {
  return part.type === 'text' && isShownFile(part.text)
}

/** Gives the same message if it has nothing to read. */
async function withTexts<Message extends ModelMessage>(
  run: Run,
  message: Message,
  window: number,
): Promise<Message> {
  if (message.role !== 'user') return message
  const isUnread = (part: InputPart): part is FilePart => part.type !== 'text' && !isMedia(part)
  const count = message.content.filter(isUnread).length
  if (count === 0) return message

  // The row must fit `valueBytes` in any window, with every character escaped.
  const room = Math.min(window * WINDOW_SHARE, run.host.limits.valueBytes / 32)
  const bytes = room * BYTES_PER_TOKEN * Math.min(1, READ_IN_FULL / count)
  const parts: InputPart[] = []
  for (const part of message.content)
    parts.push(isUnread(part) ? await read(run, part, bytes) : part)
  if (parts.every((part, index) => part === message.content[index])) return message

  const tokens = parts.filter(isTextFile).reduce((sum, { text }) => sum + tokensInFile(text), 0)
  return { ...message, content: tokens > room ? cutFiles(parts, room / tokens) : parts }
}

/** Its bytes say what a file is, since browsers call a CSV file Excel's and a `.ts` file a video. */
async function read(run: Run, part: FilePart, mostBytes: number): Promise<InputPart> {
  const data = await dataOf(run, part)
  if (data === undefined) return part
  if (part.file === undefined && !isBase64(data)) return leftOutFile(part, 'it is not base64')
  const media = sniffMedia(data)
  if (media) return { ...part, ...media }

  const start = data.slice(0, 4 * Math.ceil(mostBytes / 3))
  const isCut = start.length < data.length
  const text = decodeFile(fromBase64(start), part.mimeType, isCut)
  if (text === undefined) return leftOutFile(part, 'models cannot read that type')
  const name = 'name' in part ? part.name : undefined
  return { type: 'text', text: showFile({ name, text, isCut }) }
}

async function dataOf({ session }: Run, { data, file }: FilePart): Promise<string | undefined> {
  if (file === undefined) return data
  const found = await session.readFile(file, 'base64').catch((error: unknown) => {
    if (hasCode(error, 'INVALID_URL', 'INVALID_VALUE')) return undefined
    if (!hasCode(error, 'STORAGE_FAILED')) throw error
    throw modelError('STORAGE_FAILED', messageOf(error), { retryable: true })
  })
  // A worker's connection gives `null` for nothing.
  return found ?? undefined
}

/** Whether `atob` takes it. */
function isBase64(data: string): boolean {
  const padding = data.endsWith('==') ? 2 : data.endsWith('=') ? 1 : 0
  const fits = padding > 0 ? data.length % 4 === 0 : data.length % 4 !== 1
  return fits && !/[^A-Za-z0-9+/]/.test(data.slice(0, data.length - padding))
}

function fromBase64(data: string): Uint8Array {
  const binary = atob(data)
  const bytes = new Uint8Array(binary.length)
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at)
  return bytes
}
