import { defineConfig } from 'vite'

export default defineConfig({
  // Relative addresses work wherever the server is mounted.
  base: './',
  resolve: { tsconfigPaths: true },
  // `npx vite console` serves the source, against a server on the default port.
  server: { proxy: { '/v1': { target: 'http://127.0.0.1:4437', ws: true } } },
  build: {
    outDir: '../dist/console',
    emptyOutDir: true,
    // The first versions with `light-dark()`.
    target: ['chrome123', 'firefox120', 'safari17.5'],
    // The Content-Security-Policy allows no data: address.
    assetsInlineLimit: 0,
    license: { fileName: 'LICENSES.md' },
    // A browser never tries again to load a part that it missed while the server was away.
    rolldownOptions: { output: { codeSplitting: false } },
    chunkSizeWarningLimit: 1000,
  },
})
