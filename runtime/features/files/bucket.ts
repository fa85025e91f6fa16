/** The few calls of the S3 API that are needed. `aws4fetch` signs them. */
import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { WakelogError } from '../../../protocol/errors.js'
import { boundedFetch, reasonOf } from '../../network/fetch.js'
import type { Location } from './location.js'
import { inParts } from './place.js'

/** R2 wants all parts but the last of one size, and S3 takes 10,000 of them. */
const PART_BYTES = 16 * 1024 * 1024
const ATTEMPTS = 4

type Bytes = Uint8Array<ArrayBuffer>

interface Call {
  query?: Record<string, string>
  body?: Bytes
  contentType?: string
  signal?: AbortSignal
}

export class Bucket {
  readonly #signingKeys = new Map<string, ArrayBuffer>()

  constructor(private readonly location: Location) {}

  /** Gives nothing if there is no such object. */
  async get(key: string, signal?: AbortSignal): Promise<Response | undefined> {
    const response = await this.#send('GET', key, { signal })
    if (response.ok) return response
    const text = await response.text()
    if (field(text, 'Code') === 'NoSuchKey') return undefined
    throw this.#refusal(response, text)
  }

  async put(key: string, call: Omit<Call, 'query'>): Promise<void> {
    await this.#call('PUT', key, call)
  }

  async delete(key: string): Promise<void> {
    await this.#call('DELETE', key, {})
  }

  async *list(prefix: string): AsyncGenerator<{ key: string; modifiedAt: number }> {
    let next: string | undefined
    do {
      const query = { 'list-type': '2', prefix, ...(next && { 'continuation-token': next }) }
      const { text } = await this.#call('GET', '', { query })
      for (const [item] of text.matchAll(/<Contents>.*?<\/Contents>/gs)) {
        const modifiedAt = Date.parse(field(item, 'LastModified') ?? '')
        yield { key: field(item, 'Key') ?? '', modifiedAt }
      }
      next = field(text, 'NextContinuationToken')
    } while (next)
  }

  /** Stores bytes as they come. The object appears only once their source has ended well. */
  async upload(key: string, source: AsyncIterable<Uint8Array>, contentType: string): Promise<void> {
    let uploadId: string | undefined
    const parts: string[] = []
    try {
      for await (const { body, isLast } of inParts(source, PART_BYTES)) {
        if (isLast && uploadId === undefined) return await this.put(key, { body, contentType })
        uploadId ??= await this.#begin(key, contentType)
        const partNumber = String(parts.length + 1)
        const { headers } = await this.#call('PUT', key, { query: { partNumber, uploadId }, body })
        parts.push(
          `<Part><PartNumber>${partNumber}</PartNumber><ETag>${headers.get('etag')}</ETag></Part>`,
        )
      }
      const body = Buffer.from(
        `<CompleteMultipartUpload>${parts.join('')}</CompleteMultipartUpload>`,
      )
      const query = { uploadId: uploadId ?? '' }
      await this.#call('POST', key, { query, body, contentType: 'application/xml' })
    } catch (error) {
      // Parts that are left behind are billed. The first error is the one to report.
      if (uploadId) await this.#call('DELETE', key, { query: { uploadId } }).catch(() => {})
      throw error
    }
  }

  async #begin(key: string, contentType: string): Promise<string> {
    const { text } = await this.#call('POST', key, { query: { uploads: '' }, contentType })
    const uploadId = field(text, 'UploadId')
    if (uploadId) return uploadId
    throw this.#failure('did not answer as S3 does. Check the endpoint')
  }

  async #call(
    method: string,
    key: string,
    call: Call,
  ): Promise<{ text: string; headers: Headers }> {
    const response = await this.#send(method, key, call)
    const text = await response.text()
    // S3 may report that it could not join the parts after it has sent the status 200.
    if (!response.ok || text.includes('<Error>')) throw this.#refusal(response, text)
    return { text, headers: response.headers }
  }

  async #send(method: string, key: string, call: Call): Promise<Response> {
    const { AwsV4Signer } = await import('aws4fetch')
    const { baseUrl, region, credentials } = this.location
    const { query = {}, body, contentType, signal } = call
    const search = Object.entries(query).map((pair) => pair.map(encodeURIComponent).join('='))
    const path = key && `/${key.split('/').map(encodeURIComponent).join('/')}`
    const url = `${baseUrl}${path}${search.length > 0 ? '?' : ''}${search.join('&')}`
    const headers = {
      // With this the service checks that the body arrived as it was sent.
      'X-Amz-Content-Sha256': createHash('sha256')
        .update(body ?? '')
        .digest('hex'),
      ...(contentType && { 'Content-Type': contentType }),
    }
    const signing = { ...credentials, service: 's3', region, cache: this.#signingKeys }

    for (let attempt = 1; ; attempt++) {
      const signed = await new AwsV4Signer({ ...signing, method, url, headers }).sign()
      const init = { method, headers: signed.headers, body, signal, redirect: 'manual' } as const
      try {
        const response = await boundedFetch(url, init)
        const mayPass =
          response.status === 429 || (response.status >= 500 && response.status !== 501)
        if (!mayPass || attempt === ATTEMPTS) return response
        await response.body?.cancel()
      } catch (error) {
        if (attempt === ATTEMPTS || signal?.aborted) {
          const cause = reasonOf(error)
          throw this.#failure(`does not answer (${cause}). Check the endpoint and the network`)
        }
      }
      await sleep(50 * 2 ** attempt)
    }
  }

  /** The rest of the service's answer may quote the request, with its session token. */
  #refusal({ status, headers }: Response, text: string): WakelogError {
    const code = field(text, 'Code') ?? `status ${status}`
    const region = headers.get('x-amz-bucket-region') ?? field(text, 'Region')
    const remedy =
      region && region !== this.location.region
        ? `Set AWS_REGION to ${region}`
        : code === 'NoSuchBucket'
          ? 'Create the bucket, or check its name'
          : status === 403
            ? 'Check the keys, and what they are allowed'
            : 'Check the endpoint, or try again'
    return this.#failure(`refused the request (${code}). ${remedy}`)
  }

  #failure(fault: string): WakelogError {
    const { bucket, baseUrl } = this.location
    return new WakelogError(
      'STORAGE_FAILED',
      `s3://${bucket} at ${new URL(baseUrl).origin} ${fault}.`,
    )
  }
}

const entities: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

/** The text of the first element of a name. S3's answers are flat enough for this. */
function field(xml: string, name: string): string | undefined {
  return new RegExp(`<${name}>([^<]*)</${name}>`)
    .exec(xml)?.[1]
    ?.replace(/&(#?\w+);/g, (whole, entity: string) =>
      entity.startsWith('#')
        ? String.fromCodePoint(Number(`0${entity.slice(1)}`))
        : (entities[entity] ?? whole),
    )
}
