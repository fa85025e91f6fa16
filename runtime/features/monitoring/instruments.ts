/** Counters and histograms that cost an addition to update, and are written out when asked for. */

export type Labels = Record<string, string>

/** One line of a metric: what is added to its name, its labels, and its value. */
export type Sample = [suffix: string, labels: Labels, value: number]

export interface Metric {
  name: string
  type: 'counter' | 'gauge' | 'histogram'
  help: string
  samples: Sample[]
}

export class Histogram {
  readonly #counts: number[]
  #sum = 0

  /** The bounds are in seconds, and what is observed in milliseconds. */
  constructor(private readonly bounds: readonly number[]) {
    this.#counts = Array<number>(bounds.length + 1).fill(0)
  }

  observe(milliseconds: number): void {
    const seconds = milliseconds / 1000
    let bucket = 0
    while (seconds > (this.bounds[bucket] ?? Infinity)) bucket++
    this.#counts[bucket] = (this.#counts[bucket] ?? 0) + 1
    this.#sum += seconds
  }

  samples(labels: Labels = {}): Sample[] {
    let total = 0
    const buckets = this.#counts.map((count, index): Sample => {
      const le = String(this.bounds[index] ?? '+Inf')
      return ['_bucket', { ...labels, le }, (total += count)]
    })
    return [...buckets, ['_sum', labels, this.#sum], ['_count', labels, total]]
  }
}

/** Users choose the names of types and models. Past this many, new ones are counted together. */
const MOST_SERIES = 500
export const OTHER = '(other)'

/** An instrument for each value of a label. */
export class Family<Member> extends Map<string, Member> {
  constructor(private readonly create: () => Member) {
    super()
  }

  of(label: string): Member {
    let member = this.get(label)
    if (member) return member
    if (this.size >= MOST_SERIES && label !== OTHER) return this.of(OTHER)
    this.set(label, (member = this.create()))
    return member
  }
}

/** The Prometheus text format, version 0.0.4. */
export function render(metrics: readonly Metric[]): string {
  const lines = metrics.flatMap(({ name, type, help, samples }) => [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} ${type}`,
    ...samples.map(([suffix, labels, value]) => `${name}${suffix}${renderLabels(labels)} ${value}`),
  ])
  return `${lines.join('\n')}\n`
}

function renderLabels(labels: Labels): string {
  const escape = (text: string) => text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')
  const pairs = Object.entries(labels).map(([name, value]) => `${name}="${escape(value)}"`)
  return pairs.length > 0 ? `{${pairs.join(',')}}` : ''
}
