/** Imports point one way, type imports included. docs/architecture.md has the same table. */
const ours =
  '^(index\\.ts|support|protocol|runtime|entities|client|react/|console|cli|examples|templates|test|bench)'

const mayImport = (from, ...allowed) => ({
  name: `imports-of-${from.replaceAll(/\W+/g, '-')}`,
  severity: 'error',
  // `wakelog/entities` is a composition root: it also exports the features' types.
  from: { path: `^${from}`, pathNot: '^entities/index\\.ts' },
  to: { path: ours, pathNot: [from, ...allowed].map((path) => `^${path}`) },
})

const basics = ['support', 'protocol']
const storeInterface = 'runtime/store/((store|membership|keyring)\\.ts|records/)'
const engine = (...folders) => [...basics, storeInterface, `runtime/engine/(${folders.join('|')})/`]
/** A feature's wire types, which its clients share. */
const wire = 'runtime/features/[a-z]+/wire'
const core = [
  ...basics,
  'client',
  'runtime/(store|engine|handler|agent|authoring|network|http|plugins)/',
]
const feature = (name, ...more) => mayImport(`runtime/features/${name}/`, ...core, ...more)
/** The built-in types are written as an app's are, with the tools that `wakelog/tools` has. */
const typeParts = ['runtime/authoring', 'entities/(?!index)']

export default {
  forbidden: [
    mayImport('support'),
    mayImport('protocol', 'support'),
    mayImport(wire, ...basics),
    mayImport('client', ...basics, wire),
    mayImport('react/', ...basics, 'client'),
    mayImport('console', 'client/index', 'react/index'),
    mayImport('runtime/store', ...basics),
    mayImport('runtime/engine/', ...basics, storeInterface),
    mayImport('runtime/engine/read', ...engine('read')),
    mayImport('runtime/engine/write', ...engine('read')),
    mayImport('runtime/engine/operations', ...engine('read', 'write')),
    mayImport('runtime/engine/dispatch', ...engine('read', 'write', 'operations')),
    mayImport('runtime/engine/cluster', ...engine('read', 'write', 'operations', 'dispatch')),
    mayImport('runtime/handler', ...basics),
    mayImport('runtime/agent', ...basics, 'runtime/handler'),
    mayImport('runtime/authoring/', ...basics, 'runtime/(handler|agent)/'),
    mayImport('runtime/network', ...basics),
    mayImport('runtime/http', ...engine('read', 'write', 'operations'), 'client'),
    mayImport(
      'runtime/plugins',
      ...basics,
      'client',
      'runtime/(store|engine|handler|authoring|http)/',
    ),
    mayImport('runtime/workers/server', ...core),
    mayImport(
      'runtime/workers/worker',
      ...basics,
      'client',
      'runtime/(handler|agent|authoring|network|plugins)/',
      // A worker is a composition root of its own, with these two plugins.
      'runtime/features/(runners|tracing)/plugin',
    ),
    mayImport('runtime/workers/threads/', ...core, 'runtime/workers/'),
    ...['chat', 'runners', 'streams', 'files', 'monitoring', 'tracing', 'subjects'].map((name) =>
      feature(name),
    ),
    feature('mcp', 'runtime/logger'),
    feature('backup', 'runtime/features/files/'),
    feature('webhooks', ...typeParts),
    feature('runs', ...typeParts, 'runtime/features/webhooks/'),
    mayImport('entities', ...basics, 'runtime/authoring', 'runtime/network'),
    mayImport(
      'examples',
      'index\\.ts',
      'entities/(tools/)?index',
      'client/index',
      'react/index',
      'runtime/server',
      'templates/react/web/conversation/',
    ),
    {
      name: 'runs-anywhere',
      severity: 'error',
      from: {
        path: '^(index\\.ts|support/(?!processes|event-loop)|protocol|client|react|runtime/(handler|agent|plugins|workers/worker|config|authoring|features/(runners|tracing|[a-z]+/wire)))',
      },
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
      to: { circular: true },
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
