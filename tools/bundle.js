// Makes what bin/sslr.js runs: a bundle of tsc's output and of the libraries that every run loads, with V8's bytecode
// for it. Finding, reading and compiling these modules one by one took 40% of the time of a short sync.
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'rolldown';
import { BUNDLE, saveBytecode } from '../bin/load.js';

/** Only some commands need these, so they stay outside the bundle. */
const LOADED_ON_DEMAND = /^(yargs|yaml|prom-client)$/;

/** The source puts off loading a library by `createRequire`. The bundler can follow only a plain `require`. */
const followRequires = {
  name: 'follow-requires',
  transform: (code) => code.replaceAll('createRequire(import.meta.url)(', 'require('),
};

const { output } = await build({
  input: 'dist/cli/main.js',
  platform: 'node',
  external: LOADED_ON_DEMAND,
  plugins: [followRequires],
  // jsonc-parser's main file finds its parts in a way that no bundler can follow.
  resolve: { alias: { 'jsonc-parser': 'jsonc-parser/lib/esm/main.js' } },
  output: {
    dir: BUNDLE,
    cleanDir: true,
    comments: false,
    format: 'cjs',
    strict: true,
    dynamicImportInCjs: false,
    codeSplitting: {
      groups: [
        { name: 'start', tags: ['$initial'], priority: 1 },
        { name: 'engine', test: /dist[\\/](engine|source|target|plan|runtime|catalog|pg)[\\/]/ },
      ],
    },
  },
});

for (const { fileName } of output) saveBytecode(path.join(BUNDLE, fileName));

const libraries = output.flatMap(({ moduleIds }) =>
  moduleIds.flatMap((id) => /.*node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(id)?.[0] ?? []),
);
const notices = [...new Set(libraries)].sort().map((dir) => {
  const { name, version, license } = JSON.parse(fs.readFileSync(path.join(dir, 'package.json'), 'utf8'));
  const text = fs.readdirSync(dir).find((each) => /licen[cs]e/i.test(each));
  return `${name} ${version} (${license})\n\n${text ? fs.readFileSync(path.join(dir, text), 'utf8') : ''}`;
});
fs.writeFileSync(path.join(BUNDLE, 'LICENSES.txt'), notices.join('\n\n'));
