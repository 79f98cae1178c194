// Makes what bin/sslr.js runs: a bundle of tsc's output and of its libraries, with V8's bytecode for it. Finding,
// reading and compiling these modules one by one took 40% of the time of a short sync.
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'rolldown';
import { BUNDLE, saveBytecode } from '../bin/load.js';
import { INPUT, licencesOf, OUTPUT } from './bundling.js';

/** Only some commands need these, so they stay outside the bundle. */
const LOADED_ON_DEMAND = /^(yargs|yaml|prom-client)$/;

const { output } = await build({
  ...INPUT,
  external: LOADED_ON_DEMAND,
  output: {
    ...OUTPUT,
    dir: BUNDLE,
    cleanDir: true,
    codeSplitting: {
      groups: [
        { name: 'start', tags: ['$initial'], priority: 1 },
        { name: 'engine', test: /dist[\\/](engine|source|target|plan|runtime|catalog|pg)[\\/]/ },
      ],
    },
  },
});

for (const { fileName } of output) saveBytecode(path.join(BUNDLE, fileName));
fs.writeFileSync(path.join(BUNDLE, 'LICENSES.txt'), licencesOf(output));
