/** Carrying a trace from one wake to the next. With no OpenTelemetry SDK there is none to carry. */
import { context, propagation, ROOT_CONTEXT, trace, type Context } from '@opentelemetry/api'

/** The span that the running code is in, as a W3C `traceparent`. */
export function currentTrace(): string | undefined {
  const active = context.active()
  if (!trace.getSpan(active)) return undefined
  const carrier: { traceparent?: string } = {}
  propagation.inject(active, carrier)
  return carrier.traceparent
}

export function traceContext(traceparent: string | undefined): Context {
  return traceparent ? propagation.extract(ROOT_CONTEXT, { traceparent }) : ROOT_CONTEXT
}

/** Runs code as part of a trace or, given none, apart from whichever one set it off. */
export function inTrace<Value>(traceparent: string | undefined, code: () => Value): Value {
  return context.with(traceContext(traceparent), code)
}
