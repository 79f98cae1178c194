// The executable runs from a bundle of tsc's output: loading its modules one by one costs every run 70 ms.
// Dependencies stay outside it.
import path from 'node:path';
import { build } from 'rolldown';

await build({
  input: 'dist/cli/main.js',
  platform: 'node',
  external: (id, importer) => importer !== undefined && !id.startsWith('.') && !path.isAbsolute(id),
  output: {
    dir: 'dist/bundle',
    cleanDir: true,
    comments: false,
    codeSplitting: {
      groups: [
        { name: 'start', tags: ['$initial'], priority: 1 },
        { name: 'engine', test: /dist[\\/](engine|source|target|plan|runtime|catalog|pg)[\\/]/ },
      ],
    },
  },
});
