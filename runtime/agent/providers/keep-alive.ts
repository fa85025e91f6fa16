/**
 * A `fetch` that reports each chunk of a response, to reset the stall timeout. The SDKs drop pings
 * and SSE comments, which are all that a service sends during hidden thinking.
 */
export function reportingChunks(
  send: typeof fetch = fetch,
  onChunk: (() => void) | undefined,
): typeof fetch {
  if (!onChunk) return send
  return async (input, init) => {
    const response = await send(input, init)
    if (!response.ok || !response.body) return response
    const reporter = new TransformStream<Uint8Array, Uint8Array>({
      transform(chunk, controller) {
        onChunk()
        controller.enqueue(chunk)
      },
    })
    return new Response(response.body.pipeThrough(reporter), response)
  }
}
