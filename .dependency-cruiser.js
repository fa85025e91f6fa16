/** Imports point one way. docs/architecture.md gives the reasons. */
const ours = '^(index\\.ts|protocol|runtime|entities|client|react|console|cli|examples|test|bench)'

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
    mayImport('runtime/store', 'protocol'),
    mayImport('runtime/engine', 'protocol', 'runtime/store/(store|records)'),
    mayImport('runtime/handler', 'protocol', 'runtime/agent'),
    mayImport('runtime/agent', 'protocol', 'runtime/handler'),
    mayImport('runtime/http', 'protocol', 'runtime/engine', 'runtime/store/records'),
    mayImport('examples', 'index\\.ts', 'client/index', 'runtime/server'),
    {
      name: 'runs-anywhere',
      severity: 'error',
      from: { path: '^(index\\.ts|protocol|client|runtime/(handler|agent|config))' },
      to: { dependencyTypes: ['core'] },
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
    exclude: '^(dist|\\.agents)/',
    doNotFollow: 'node_modules',
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['import', 'require', 'node', 'default', 'types'],
    },
  },
}
