import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { checkout } from '../support/binaries.js';
import { mustRun, scratchDirectory } from '../support/index.js';

/** Runs `sslr --version` from a copy of the build, in which `edit` has changed the file whose name matches. */
async function versionAfter(name, edit) {
  const scratch = scratchDirectory();
  const { dir } = scratch;
  onTestFinished(() => scratch.remove());
  for (const part of ['bin', 'dist/bundle', 'package.json'])
    fs.cpSync(path.join(checkout, part), path.join(dir, part), { recursive: true });
  const bundle = path.join(dir, 'dist/bundle');
  const file = path.join(
    bundle,
    fs.readdirSync(bundle).find((each) => name.test(each)),
  );
  fs.writeFileSync(file, edit(fs.readFileSync(file)));
  return (await mustRun(process.execPath, [path.join(dir, 'bin/sslr.js'), '--version'])).stdout;
}

test('damaged bytecode is passed over', async () => {
  expect(await versionAfter(/^main.*bytecode$/, (bytes) => bytes.fill(0, 4096, 65536))).toMatch(/^\d+\.\d+\.\d+/);
});

test('the bytecode of another text is passed over, even where the lengths are equal', async () => {
  const edit = (bytes) => bytes.toString().replace('JSON.parse(manifest).version', '"edited"'.padEnd(28));
  expect(await versionAfter(/^main\.js$/, edit)).toBe('edited\n');
});
