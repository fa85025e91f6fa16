/** An agent that runs in a Cloudflare Worker. Its one tool needs files, so a runner makes the calls. */
import { createEntityRegistry, createRuntimeHandler, type RuntimeHandler } from 'wakelog'
import { listFiles } from './list-files.js'

const registry = createEntityRegistry().define('edge-agent', {
  description: 'An agent in a Cloudflare Worker.',
  async handler(ctx) {
    ctx.useAgent({
      systemPrompt: 'You answer questions about the files of a project. Be brief.',
      tools: [{ ...listFiles, runner: true }],
    })
    const { text, capabilitiesMissing } = await ctx.agent.run()
    return { text, capabilitiesMissing }
  },
})

interface Env {
  AGENTS_URL: string
  AGENTS_TOKEN?: string
  /** This Worker's own address, as the server reaches it. */
  WORKER_URL: string
  ANTHROPIC_API_KEY: string
}

let runtime: RuntimeHandler | undefined

export default {
  async fetch(request: Request, env: Env, context: { waitUntil(work: Promise<unknown>): void }) {
    runtime ??= createRuntimeHandler({
      registry,
      env,
      baseUrl: env.AGENTS_URL,
      token: env.AGENTS_TOKEN,
      serveEndpoint: new URL('/agents', env.WORKER_URL).href,
    })

    const { pathname } = new URL(request.url)
    if (pathname === '/agents') return runtime.handleRequest(request, context)
    if (pathname === '/register' && request.method === 'POST') {
      // Whoever calls this, it can only tell the server what is deployed.
      await runtime.registerTypes()
      return Response.json({ types: runtime.typeNames })
    }
    return new Response('Not found', { status: 404 })
  },
}
