/** Where a bucket is, and the keys to it. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { StorageOptions } from '../../../protocol/api/files.js'
import { unknownKey } from '../../../support/suggest.js'

export interface Location {
  bucket: string
  /** What follows the bucket in its URL: a key, or the beginning of keys. */
  path: string
  /** The bucket's HTTP address. */
  baseUrl: string
  region: string
  credentials: { accessKeyId: string; secretAccessKey: string; sessionToken?: string }
}

const KEYS = ['url', 'endpoint', 'region', 'accessKeyId', 'secretAccessKey', 'sessionToken']

export function locate(given: string | StorageOptions, env = process.env): Location {
  const options = typeof given === 'string' ? { url: given } : given
  const unknown = unknownKey(options, KEYS)
  if (unknown) throw invalid(`"storage" has an ${unknown}`)

  const [, bucket, path = ''] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/i.exec(options.url) ?? []
  // HTTP clients fold "." and ".." out of a path.
  if (!bucket || /(^|\/)\.{0,2}\/|(^|\/)\.{1,2}$|\p{Cs}/u.test(path)) {
    const shown = quote(String(options.url).replace(/\/\/.*@/, '//…@'))
    throw invalid(`${shown} is not a place in a bucket. Write it like s3://bucket/folder.`)
  }

  const read = (...values: (string | undefined)[]) =>
    values.map((each) => each?.trim()).find(Boolean)
  const region = read(options.region, env.AWS_REGION, env.AWS_DEFAULT_REGION) ?? 'us-east-1'
  if (!/^[\w-]+$/.test(region)) throw invalid(`${quote(region)} is not a region.`)
  const endpoint = read(options.endpoint, env.AWS_ENDPOINT_URL_S3, env.AWS_ENDPOINT_URL)

  // Keys belong together, so they come all from the options or all from the environment.
  const [accessKeyId, secretAccessKey, sessionToken] = (
    options.accessKeyId
      ? [options.accessKeyId, options.secretAccessKey, options.sessionToken]
      : [env.AWS_ACCESS_KEY_ID, env.AWS_SECRET_ACCESS_KEY, env.AWS_SESSION_TOKEN]
  ).map((value) => read(value))
  if (!accessKeyId || !secretAccessKey)
    throw invalid(
      `There are no keys for s3://${bucket}. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.`,
    )
  // Checked here, because the error of `Headers` for an invalid value would show the key.
  if (/[^!-~]/.test(accessKeyId + (sessionToken ?? '')))
    throw invalid(
      `A key for s3://${bucket} holds a space or a character that is not ASCII. Copy it again.`,
    )

  const credentials = { accessKeyId, secretAccessKey, sessionToken }
  return { bucket, path, baseUrl: addressOf(bucket, region, endpoint), region, credentials }
}

function addressOf(bucket: string, region: string, endpoint: string | undefined): string {
  if (endpoint === undefined) {
    const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`
    // Amazon's certificate does not cover a bucket with a dot in its name.
    return /^[a-z0-9-]+$/.test(bucket) ? `https://${bucket}.${host}` : `https://${host}/${bucket}`
  }
  if (/^https?:\/\/[^@?#]+$/i.test(endpoint) && URL.canParse(endpoint))
    return `${endpoint.replace(/\/+$/, '')}/${bucket}`
  throw invalid(
    'The S3 endpoint is not an address. Write it like https://<account>.r2.cloudflarestorage.com.',
  )
}

function invalid(message: string): WakelogError {
  return new WakelogError('INVALID_CONFIG', message)
}
