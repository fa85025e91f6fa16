/** Between MCP's content and what our models are shown. */
import type {
  CallToolResult,
  ContentBlock,
  CreateMessageRequest,
  GetPromptResult,
  ReadResourceResult,
} from '@modelcontextprotocol/client'
import { isObject, sameJson, tryParseJson } from '../../../../support/json.js'
import type { ImagePart, ModelMessage, TextPart } from '../../../../protocol/log/models.js'
import { mediaTypes } from '../../../agent/context/conversation.js'
import type { SampleRequest } from '../../../agent/tools/sources.js'
import type { ToolResult } from '../../../agent/tools/tool.js'

type Part = TextPart | ImagePart

/** A larger image is described in words, since a provider's refusal would fail the run. */
const LARGEST_IMAGE = 5 * 1024 * 1024

const text = (value: string): TextPart => ({ type: 'text', text: value })

export function fromCall({ content, structuredContent, isError }: CallToolResult): ToolResult {
  const parts = content.flatMap(fromBlock)
  const texts = content.flatMap((block) => (block.type === 'text' ? block.text : []))
  if (structuredContent !== undefined && !isSerialisedIn(texts, structuredContent))
    parts.splice(texts.length > 0 ? parts.length : 0, 0, text(JSON.stringify(structuredContent)))
  if (!isError) return { content: parts, details: structuredContent }

  const said = parts.flatMap((part) => (part.type === 'text' ? part.text : [])).join('\n')
  return {
    content: [text(`server_error: ${said}`), ...parts.filter(({ type }) => type === 'image')],
    details: { kind: 'server_error' },
    isError,
  }
}

/** Whether the texts hold the data already, as the specification advises for older clients' sake. */
function isSerialisedIn(texts: string[], data: unknown): boolean {
  if (texts.length === 0) return false
  const spells = (written: string | undefined, value: unknown) =>
    written === value || sameJson(tryParseJson(written), value)
  if (texts.some((each) => spells(each, data))) return true
  // A list may come as one text for each item.
  if (Array.isArray(data))
    return data.length === texts.length && data.every((item, at) => spells(texts[at], item))
  // SDKs wrap a value that is no object, since earlier revisions allow only objects.
  const isWrapped = isObject(data) && Object.keys(data).join() === 'result'
  return isWrapped && isSerialisedIn(texts, data.result)
}

export function fromResource({ contents }: ReadResourceResult): ToolResult {
  return { content: contents.flatMap((resource) => fromBlock({ type: 'resource', resource })) }
}

export function fromPrompt({ messages }: GetPromptResult): ToolResult {
  return {
    content: messages.flatMap(({ role, content }) => [text(`[${role}]`), ...fromBlock(content)]),
  }
}

export function fromListing(listing: object): ToolResult {
  return { content: [text(JSON.stringify(listing))] }
}

function fromBlock(block: ContentBlock): Part[] {
  switch (block.type) {
    case 'text':
      return [text(block.text)]
    case 'image':
    case 'audio':
      return [fromData(block.data, block.mimeType)]
    case 'resource_link':
      return [text(`[Resource ${block.uri}: ${block.description ?? block.name}]`)]
    case 'resource': {
      const { resource } = block
      const body =
        'text' in resource ? text(resource.text) : fromData(resource.blob, resource.mimeType)
      return [text(`[Resource ${resource.uri}]`), body]
    }
  }
}

function fromData(data: string, mimeType = 'application/octet-stream'): Part {
  if (mediaTypes.image.test(mimeType) && data.length <= LARGEST_IMAGE)
    return { type: 'image', data, mimeType }
  const bytes = Buffer.from(data, 'base64')
  if (/^text\/|[/+](json|xml)\b/.test(mimeType)) return text(bytes.toString())
  return text(`[${bytes.length} bytes of ${mimeType}, which cannot be shown.]`)
}

export function toSampleRequest(params: CreateMessageRequest['params']): SampleRequest {
  const { systemPrompt = '', maxTokens, temperature } = params
  const messages = params.messages.map(({ role, content }): ModelMessage => {
    const parts = [content]
      .flat()
      .flatMap((block) =>
        block.type === 'tool_use' || block.type === 'tool_result' ? [] : fromBlock(block),
      )
    return role === 'user'
      ? { role, content: parts }
      : { role, content: parts.filter((part) => part.type === 'text') }
  })
  return { systemPrompt: systemPrompt.toWellFormed(), messages, maxTokens, temperature }
}
