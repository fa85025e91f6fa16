/** Imports point one way. docs/architecture.md gives the reasons. */
const ours =
  '^(index\\.ts|protocol|runtime|entities|client|react/|console|cli|examples|templates|test|bench)'

const mayImport = (from, ...allowed) => ({
  name: `imports-of-${from.replaceAll('/', '-')}`,
  severity: 'error',
  from: { path: `^${from}/` },
  to: { path: ours, pathNot: [`^${from}/`, ...allowed.map((folder) => `^${folder}`)] },
})

export default {
  forbidden: [
    mayImport('protocol'),
    mayImport('client', 'protocol'),
    mayImport('react', 'client', 'protocol'),
    mayImport('console', 'client/index', 'react/index'),
    mayImport('runtime/store', 'protocol'),
    mayImport('runtime/engine', 'protocol', 'runtime/store/(store|records|membership)'),
    mayImport('runtime/handler', 'protocol', 'runtime/agent'),
    mayImport('runtime/agent', 'protocol', 'runtime/handler'),
    mayImport('runtime/network', 'protocol'),
    mayImport('runtime/worker', 'protocol', 'client', 'runtime/(handler|agent|network)'),
    mayImport('runtime/remote', 'protocol', 'runtime/(engine|handler|agent|network)'),
    mayImport('runtime/mcp', 'protocol', 'client', 'runtime/(agent|handler|logger|network)'),
    mayImport('runtime/telemetry', 'protocol', 'runtime/engine', 'runtime/store/store'),
    mayImport('runtime/http', 'protocol', 'runtime/engine', 'runtime/store/records'),
    mayImport('runtime/rpc', 'protocol', 'client', 'runtime/http/input'),
    // They reach the runtime as users do. What they take from protocol/ is pure, and opens no door.
    // The address rule needs the proxy's settings and connections.
    mayImport('entities', 'index\\.ts', 'protocol', 'runtime/network'),
    mayImport(
      'examples',
      'index\\.ts',
      'entities/(tools/)?index',
      'client/index',
      'react/index',
      'runtime/server',
    ),
    {
      name: 'runs-anywhere',
      severity: 'error',
      from: { path: '^(index\\.ts|protocol|client|react|runtime/(handler|agent|worker|config))' },
      to: { dependencyTypes: ['core'], pathNot: '^react$' },
    },
    {
      name: 'bundles-anywhere',
      severity: 'error',
      from: { path: '^runtime/network/' },
      to: { dependencyTypes: ['core'], dependencyTypesNot: ['type-only', 'type-import'] },
    },
    {
      name: 'sql-in-stores-alone',
      severity: 'error',
      from: { path: ours, pathNot: '^(runtime/store|test|bench)/' },
      to: { path: 'node_modules/(@types/)?(better-sqlite3|pg)/' },
    },
    {
      name: 'no-cycles',
      severity: 'error',
      from: {},
      to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } },
    },
    { name: 'resolvable', severity: 'error', from: {}, to: { couldNotResolve: true } },
  ],
  options: {
    exclude: '^(dist|\\.agents|bench/peers)/',
    doNotFollow: 'node_modules',
    // Or the package would be taken for our folder of that name.
    builtInModules: { add: ['react'] },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['import', 'require', 'node', 'default', 'types'],
    },
  },
}
