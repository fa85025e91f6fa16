/** OpenTelemetry spans of wakes and steps. Those of models and tools follow the GenAI conventions. */
import {
  context,
  ProxyTracer,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  type Span,
  type SpanOptions,
} from '@opentelemetry/api'
import { codeOf, messageOf, toFailure, type Failure } from '../../../protocol/errors.js'
import type { Claim } from '../../../protocol/work/claims.js'
import { traceContext } from '../../../support/trace-context.js'
import type { Ending } from '../../agent/providers/provider.js'
import type { ToolResult } from '../../agent/tools/result.js'
import {
  claimOf,
  StepAborted,
  type StepInfo,
  type WakeInfo,
  type WakeOutcome,
} from '../../handler/middleware.js'
import { hideSecrets } from '../../../support/secrets.js'
import { definePlugin } from '../../plugins/plugin.js'

/** Asked for each time, since an SDK may be registered late, through another copy of the API. */
const tracer = () => trace.getTracer('wakelog')

const probe = ROOT_CONTEXT.setValue(Symbol('probe'), true)
const isProbeActive = () => context.active() === probe

/** With no SDK, the tracer is the API's own stand-in, and no context can be made active. */
function isIdle(): boolean {
  return tracer() instanceof ProxyTracer && !context.with(probe, isProbeActive)
}

/** The executions whose span is sampled. The steps of the others get no span. */
const sampled = new WeakSet<Claim>()

async function wake(info: WakeInfo, next: () => Promise<WakeOutcome>): Promise<unknown> {
  const claim = claimOf(info)
  const parent = traceContext(claim.trace)
  const name = `${info.resumed ? 'resume' : 'wake'} ${info.type}`
  const span = tracer().startSpan(name, { kind: SpanKind.CONSUMER }, parent)
  const active = trace.isSpanContextValid(span.spanContext()) ? trace.setSpan(parent, span) : parent
  if (!span.isRecording()) return context.with(active, next)

  sampled.add(claim)
  span.setAttributes({
    'wakelog.workspace': info.workspace,
    'wakelog.entity.url': info.url,
    'wakelog.entity.type': info.type,
    'wakelog.wake.id': info.wakeId,
    'wakelog.wake.type': info.cause,
    'wakelog.wake.attempt': info.attempt,
  })
  const { status, error } = await context
    .with(active, next)
    .catch((thrown: unknown) => ({ status: 'failed', error: toFailure(thrown, 'HANDLER_FAILED') }))
  if (error) markFailed(span, error, claim)
  return span.setAttribute('wakelog.status', status).end()
}

/** Prompts, arguments and results stay out of the span. */
async function step(info: StepInfo, next: () => Promise<unknown>): Promise<unknown> {
  const claim = claimOf(info)
  if (!sampled.has(claim)) return next()

  const { name, ...options } = spanOf(info)
  const span = tracer().startSpan(info.reentered ? `resume ${name}` : name, options)
  try {
    const value = await context.with(trace.setSpan(context.active(), span), next)
    if (info.kind === 'model') {
      const { reason, usage } = value as Ending
      span.setAttributes({
        'gen_ai.response.finish_reasons': [reason],
        'gen_ai.usage.input_tokens': usage?.inputTokens,
        'gen_ai.usage.output_tokens': usage?.outputTokens,
      })
    } else if (info.kind === 'tool' && (value as ToolResult).isError) {
      markFailed(span, { code: 'TOOL_ERROR', message: 'The tool reported an error.' }, claim)
    }
  } catch (error) {
    const code = codeOf(error) ?? (error instanceof Error ? error.name : 'Error')
    if (error instanceof StepAborted) span.setAttribute('wakelog.status', error.status)
    else markFailed(span, { code, message: messageOf(error) }, claim)
  }
  return span.end()
}

function spanOf(info: StepInfo): SpanOptions & { name: string } {
  const { kind, name, url, provider, toolCallId } = info
  if (kind === 'step') return { name: `step ${name}` }
  if (kind === 'tool') {
    const attributes = {
      'gen_ai.operation.name': 'execute_tool',
      'gen_ai.tool.name': name,
      'gen_ai.tool.call.id': toolCallId,
    }
    return { name: `execute_tool ${name}`, attributes }
  }
  const attributes = {
    'gen_ai.operation.name': 'chat',
    'gen_ai.provider.name': provider,
    'gen_ai.request.model': name,
    'gen_ai.conversation.id': url,
  }
  return { name: `chat ${name}`, kind: SpanKind.CLIENT, attributes }
}

function markFailed(span: Span, error: Failure, { secrets }: Claim): void {
  const { code, message } = hideSecrets(error, secrets)
  span.setAttribute('error.type', code).setStatus({ code: SpanStatusCode.ERROR, message })
}

export const tracing = definePlugin({
  name: 'tracing',
  around: { wake: Object.assign(wake, { isIdle }), step: Object.assign(step, { isIdle }) },
})
