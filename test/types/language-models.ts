// The compiler checks this file. Each @ts-expect-error is an assertion too.
import { bedrock } from '@ai-sdk/amazon-bedrock'
import { anthropic } from '@ai-sdk/anthropic'
import { google } from '@ai-sdk/google'
import { openai } from '@ai-sdk/openai'
import { bedrock as bedrock2 } from 'ai-sdk-v2-bedrock'
import { google as google3 } from 'ai-sdk-v3-google'
import { expectTypeOf } from 'vitest'
import { defineAgent, defineConfig, type EntityRegistry, type LanguageModel } from 'wakelog'

expectTypeOf(bedrock2('model').specificationVersion).toEqualTypeOf<'v2'>()
expectTypeOf(google3('model').specificationVersion).toEqualTypeOf<'v3'>()
expectTypeOf(bedrock('model').specificationVersion).toEqualTypeOf<'v4'>()

bedrock2('model') satisfies LanguageModel
google3('model') satisfies LanguageModel
bedrock('model') satisfies LanguageModel
anthropic('model') satisfies LanguageModel
google('model') satisfies LanguageModel
openai('model') satisfies LanguageModel

// @ts-expect-error a provider is no model
openai satisfies LanguageModel
// @ts-expect-error nor is a model for embeddings
openai.embedding('model') satisfies LanguageModel

declare const registry: EntityRegistry
defineConfig({ registry, model: bedrock2('model') })
defineAgent({
  systemPrompt: '',
  model: bedrock('model'),
  fallback: [google3('model'), { model: openai('model') }, 'name'],
  providerOptions: { bedrock: { reasoningConfig: { type: 'enabled', budgetTokens: 2000 } } },
})
