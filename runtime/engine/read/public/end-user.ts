import type { EntityInfo, Outcome, Tags, TypeInfo } from '../../../../protocol/api/entities.js'
import { isForEndUser, type RequestInfo } from '../../../../protocol/api/requests.js'
import { TITLE } from '../../../../protocol/api/tags.js'
import type { SubjectRef } from '../../../../protocol/api/identity.js'
import { parseEntityUrl } from '../../../../protocol/api/urls.js'
import { quote, WakelogError } from '../../../../protocol/errors.js'
import { timelineTypes } from '../../../../protocol/log/timeline.js'
import type { ApplyRule, PublicRules } from '../../../../protocol/work/rules.js'
import type { StoredRequest } from '../../../store/records/tables.js'
import type { StoredOutcome } from '../../../store/records/wakes.js'
import type { ListFilter } from '../../../store/store.js'
import { requestInfo } from '../info.js'
import { ifOwn } from './rows.js'
import { PublicView } from './view.js'

/** An unknown type is refused as a private one is, so that the refusal does not say which exist. */
export function notPublic(type: string): WakelogError {
  const message = `The scope chat reaches only public types, and ${quote(type)} is not one.`
  return new WakelogError('FORBIDDEN', message)
}

/** Staff see all of a request. It gives nothing for one that is hidden from an end user. */
export function shownRequest(stored: StoredRequest, endUser?: EndUser): RequestInfo | undefined {
  return endUser ? endUser.request(stored) : requestInfo(stored)
}

/** What a caller with the scope `chat` is shown. Each reply names its fields, so a new one is private. */
export class EndUser {
  constructor(
    private readonly ref: SubjectRef,
    /** The workspace's public types. */
    private readonly types: ReadonlyMap<string, PublicRules>,
    private readonly applyRule: ApplyRule,
  ) {}

  /** Throws unless the type is public. */
  viewOf(type: string): PublicView {
    const { workspace, subject } = this.ref
    const rules = this.types.get(type)
    if (!rules) throw notPublic(type)
    return new PublicView({ subject, rules }, (input) =>
      this.applyRule({ workspace, type, rule: 'tools', input }),
    )
  }

  /** Narrows a list. A filter by what is hidden is refused, since its matches would give that away. */
  narrow<Filter extends ListFilter & { roots?: boolean }>(filter: Filter): Filter {
    const { table, parent, subject = this.ref.subject, tags = {} } = filter
    const hidden =
      ((parent !== undefined || filter.roots) && 'parent') ||
      (subject !== this.ref.subject && 'another owner') ||
      (Object.keys(tags).some((key) => key !== TITLE) && 'tags')
    if (hidden) throw new WakelogError('FORBIDDEN', `The scope chat cannot list by ${hidden}.`)
    return { ...filter, subject, ...(table === 'entities' && { types: [...this.types.keys()] }) }
  }

  entity(info: EntityInfo): EntityInfo {
    const { url, type, status, owner, queued, createdAt, lastActiveAt } = info
    const hidden = { args: {}, tags: this.tags(info.tags), parent: null }
    return { url, type, status, ...hidden, owner, queued, createdAt, lastActiveAt }
  }

  tags(all: Tags): Tags {
    return Object.fromEntries(Object.entries(all).filter(([key]) => key === TITLE))
  }

  outcome(type: string, stored: StoredOutcome): Outcome {
    const { key, ...shown } = this.viewOf(type).row(timelineTypes.outcomes, { ...stored })
    return { id: stored.id, status: stored.status, ...shown }
  }

  /** Gives nothing for a request that is another's, or is for staff. */
  request(stored: StoredRequest): RequestInfo | undefined {
    const { id, entityUrl, kind, payload, status, answer, createdAt, expiresAt } = stored
    const { subject } = this.ref
    const rules = this.types.get(parseEntityUrl(entityUrl).type)
    if (stored.subject !== subject || !isForEndUser(kind, rules)) return undefined
    const answeredBy = ifOwn(stored.answeredBy, subject)
    return { id, entityUrl, kind, payload, status, answer, answeredBy, createdAt, expiresAt }
  }

  /** Throws unless the type is public. */
  type({ name, description, inboxSchemas, outputSchemas, state }: TypeInfo): TypeInfo {
    const rules = this.types.get(name)
    if (!rules) throw notPublic(name)
    const shown = Object.entries(state).filter(([key]) => rules.state.includes(key))
    return { name, description, inboxSchemas, outputSchemas, state: Object.fromEntries(shown) }
  }

  publicTypes(all: readonly TypeInfo[]): TypeInfo[] {
    return all.filter(({ name }) => this.types.has(name)).map((info) => this.type(info))
  }
}
