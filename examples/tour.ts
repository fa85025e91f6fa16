import type { AgentsClient, Outcome } from 'wakelog'

/** What `npm start` shows: the examples at work, and what to type next. */
export async function tour(client: AgentsClient): Promise<void> {
  async function show(url: string, payload: { text: string } | object): Promise<void> {
    const outcome = await client.ask(url, payload, { spawn: true, timeout: '5s' })
    const { result, text, error } = outcome as Outcome<string | number>
    const sent = 'text' in payload ? payload.text : JSON.stringify(payload)
    console.log(
      `  ${url.padEnd(14)} ${sent}  →  ${error?.message ?? text ?? result ?? 'still at work'}`,
    )
  }

  console.log('\nSome entities at work:\n')
  await show('/counter/demo', { text: 'one more' })
  await show('/counter/demo', { text: 'and another' })
  await show('/order/demo', { cents: 1999, wait: '200ms' })
  // With a key this would cost money, so it is left to you.
  if (process.env.ANTHROPIC_API_KEY) await client.spawn('/chat/demo')
  else await show('/chat/demo', { text: 'What is 6 times 7?' })

  const elsewhere = client.baseUrl.endsWith(':4437')
    ? ''
    : `  export AGENTS_URL=${client.baseUrl}\n`
  console.log(`
Now, in another terminal in this folder:

${elsewhere}  npx agents send /chat/demo What is 12 times 12 --wait
  npx agents observe /chat/demo
  npx agents ps

Stop this server in any way you like and start it again: the counter goes on from where it was.
The entities are in examples/.`)
}
