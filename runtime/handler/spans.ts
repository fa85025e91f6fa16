/** OpenTelemetry spans. With no SDK registered, each of these is a few calls that do nothing. */
import {
  context,
  SpanKind,
  SpanStatusCode,
  trace,
  type Attributes,
  type Context,
  type Span,
} from '@opentelemetry/api'
import { codeOf, messageOf, type Failure } from '../../protocol/errors.js'
import { traceContext } from '../../support/trace-context.js'
import type { Claim } from '../../protocol/work/claims.js'
import type { Ending } from '../../protocol/work/commits.js'
import { hideSecrets } from './secrets.js'

/** What a span is called, and what is known when it starts. */
export type Labels = () => { name: string; kind?: SpanKind; attributes: Attributes }

/**
 * The spans of one call of a handler. Work gets its span where it runs, so what a replay only reads
 * from the journal gets none. Work that was left in a wait goes on in a span called `resume …`.
 */
export class Spans {
  /** Asked for each time, since an SDK may be registered late, through another copy of the API. */
  readonly #tracer = trace.getTracer('wakelog')
  readonly #wake: Span
  readonly #context: Context
  #open?: Set<Span>

  constructor(private readonly claim: Claim) {
    const parent = traceContext(claim.trace)
    const name = `${claim.journal.length > 0 ? 'resume' : 'wake'} ${claim.type}`
    this.#wake = this.#tracer.startSpan(name, { kind: SpanKind.CONSUMER }, parent)
    const isReal = trace.isSpanContextValid(this.#wake.spanContext())
    this.#context = isReal ? trace.setSpan(parent, this.#wake) : parent
    if (!this.#wake.isRecording()) return

    this.#wake.setAttributes({
      'wakelog.workspace': claim.workspace,
      'wakelog.entity.url': claim.url,
      'wakelog.entity.type': claim.type,
      'wakelog.wake.id': claim.wakeId,
      'wakelog.wake.type': claim.cause.type,
      'wakelog.wake.attempt': claim.failures + 1,
    })
  }

  /** Runs code in the wake's span. What it commits follows from that span. */
  inWake<Value>(code: () => Value): Value {
    return context.with(this.#context, code)
  }

  /** Runs work in a span of its own. `describe` says what came of it. */
  around<Value>(
    labels: Labels,
    resumed: boolean,
    work: () => Value | Promise<Value>,
    describe?: (value: Value) => { attributes?: Attributes; error?: Failure },
  ): Value | Promise<Value> {
    if (!this.#wake.isRecording()) return work()

    const { name, ...options } = labels()
    const span = this.#tracer.startSpan(resumed ? `resume ${name}` : name, options)
    const open = (this.#open ??= new Set()).add(span)
    return context.with(trace.setSpan(context.active(), span), async () => {
      try {
        const value = await work()
        const { attributes = {}, error } = describe?.(value) ?? {}
        if (open.has(span)) this.#mark(span.setAttributes(attributes), error)
        return value
      } catch (error) {
        const code = codeOf(error) ?? (error instanceof Error ? error.name : 'Error')
        if (open.has(span)) this.#mark(span, { code, message: messageOf(error) })
        throw error
      } finally {
        if (open.delete(span)) span.end()
      }
    })
  }

  /** With no ending, the handler was let go: to wait, or for the reason that its signal gives. */
  end(ending: Ending | undefined, reason: unknown): void {
    if (!this.#wake.isRecording()) return
    const status = ending?.status ?? (codeOf(reason) === 'CANCELLED' ? 'cancelled' : 'suspended')
    this.#mark(this.#wake, ending?.status === 'completed' ? undefined : ending?.error)
    for (const span of [...(this.#open ?? []), this.#wake])
      span.setAttribute('wakelog.status', status).end()
    this.#open?.clear()
  }

  #mark(span: Span, error: Failure | undefined): void {
    if (!error) return
    const { code, message } = hideSecrets(error, this.claim.secrets)
    span.setAttribute('error.type', code).setStatus({ code: SpanStatusCode.ERROR, message })
  }
}
