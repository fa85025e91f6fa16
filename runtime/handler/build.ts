const unnamed = new WeakMap<object, string>()

/** A build that has no name is known for as long as its registry lives: that, at least, is one code. */
export function buildOf(given: string | undefined, registry: object): string {
  const build = given ?? unnamed.get(registry) ?? crypto.randomUUID()
  if (given === undefined) unnamed.set(registry, build)
  return build
}
