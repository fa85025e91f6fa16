/** What a registry's type says about the entity at a URL. With no registry, anything goes. */
import type { Infer, InferInput } from '../protocol/schema.js'
import type { Timeline } from '../protocol/log/timeline.js'
import type { LiveCollection } from './live/collection.js'
import type { ToolCallItem } from './timeline/types.js'

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- so that untyped code needs no casts
type Untyped = any

type TypesOf<Registry> = Registry extends { '~types'?: infer Types } ? NonNullable<Types> : unknown

type NameIn<Url> = Url extends `/${infer Name}/${string}`
  ? Name
  : Url extends `${infer Name}/${string}`
    ? Name
    : string

type Field<Registry, Url, Key extends string> =
  NameIn<Url> extends keyof TypesOf<Registry>
    ? TypesOf<Registry>[NameIn<Url>] extends Record<Key, infer Value>
      ? Value
      : undefined
    : undefined

type InboxAt<Registry, Url> =
  Field<Registry, Url, 'inbox'> extends object
    ? Field<Registry, Url, 'inbox'>
    : Record<never, never>

export type ArgsAt<Registry, Url> = InferInput<Field<Registry, Url, 'creation'>, object>

export type MessageTypeAt<Registry, Url> = [keyof InboxAt<Registry, Url>] extends [never]
  ? string
  : keyof InboxAt<Registry, Url> & string

export type PayloadAt<Registry, Url, Type> = Type extends keyof InboxAt<Registry, Url>
  ? InferInput<InboxAt<Registry, Url>[Type]>
  : unknown

export type ReplyAt<Registry, Url> =
  NameIn<Url> extends keyof TypesOf<Registry> ? Field<Registry, Url, 'reply'> : Untyped

type CallOf<Tool> = Tool extends unknown
  ? {
      [Key in keyof Tool]-?: Key extends `~args:${infer Name}`
        ? Omit<ToolCallItem, 'toolName' | 'args'> & { toolName: Name; args: NonNullable<Tool[Key]> }
        : never
    }[keyof Tool]
  : never

type DeclaredCalls<Registry, Url> =
  Field<Registry, Url, 'tools'> extends readonly (infer Tool)[] ? CallOf<Tool> : never

/** A tool call of the entity at a URL. With `toolTypes` in its definition, the name narrows `args`. */
export type ToolCallAt<Registry, Url> = [DeclaredCalls<Registry, Url>] extends [never]
  ? ToolCallItem
  : DeclaredCalls<Registry, Url>

/** The live collections of a state definition. */
export type CollectionsOf<State> = {
  -readonly [Name in keyof State]: LiveCollection<
    State[Name] extends { schema: infer Schema } ? Infer<Schema> : Record<string, Untyped>
  >
}

/** The built-in collections of an observed entity. */
export type LiveTimeline = { [Name in keyof Timeline]: LiveCollection<Timeline[Name]> }

/** The live collections of the entity at a URL: its timeline and its state. */
export type CollectionsAt<Registry, Url> = LiveTimeline &
  (Field<Registry, Url, 'state'> extends object
    ? CollectionsOf<Field<Registry, Url, 'state'>>
    : Record<string, LiveCollection<Untyped>>)
