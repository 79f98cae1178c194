// Makes dist/sslr: one file that holds Node and all of sslr, for the platform that this runs on.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { inject } from 'postject';
import { build } from 'rolldown';
import { INPUT, licencesOf, OUTPUT } from './bundling.js';

const EXECUTABLE = path.join('dist', process.platform === 'win32' ? 'sslr.exe' : 'sslr');
const FUSE = 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2';

/** No package.json stands beside the executable. */
const { version } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
const inlineVersion = {
  name: 'inline-version',
  transform: (code) =>
    code.replace(`readFileSync(new URL('../../package.json', import.meta.url), 'utf8')`, `'{"version":"${version}"}'`),
};

if (!fs.readFileSync(process.execPath).includes(FUSE))
  throw new Error('This Node is linked against a shared library, as Debian builds it. Use one from nodejs.org.');

const work = fs.mkdtempSync(path.join(os.tmpdir(), 'sslr-'));
try {
  const { output } = await build({
    ...INPUT,
    plugins: [...INPUT.plugins, inlineVersion],
    write: false,
    // yargs uses import.meta.resolve only to read config files, which sslr does not have it do.
    checks: { emptyImportMeta: false },
    output: { ...OUTPUT, codeSplitting: false },
  });
  fs.writeFileSync(
    path.join(work, 'sslr.js'),
    `{${fs.readFileSync('bin/heap.js', 'utf8')}}\n(() => {${output[0].code}\n})();`,
  );
  const config = { main: 'sslr.js', output: 'sslr.blob', useCodeCache: true, disableExperimentalSEAWarning: true };
  fs.writeFileSync(path.join(work, 'config.json'), JSON.stringify(config));
  execFileSync(process.execPath, ['--experimental-sea-config', 'config.json'], { cwd: work, stdio: 'pipe' });

  const codesign = (...args) => process.platform === 'darwin' && execFileSync('codesign', [...args, EXECUTABLE]);
  fs.rmSync(EXECUTABLE, { force: true });
  fs.copyFileSync(process.execPath, EXECUTABLE);
  fs.chmodSync(EXECUTABLE, 0o755);
  codesign('--remove-signature');
  const blob = fs.readFileSync(path.join(work, 'sslr.blob'));
  await inject(EXECUTABLE, 'NODE_SEA_BLOB', blob, { sentinelFuse: FUSE, machoSegmentName: 'NODE_SEA' });
  codesign('--sign', '-');

  const nodeLicence = path.join(process.execPath, '../../LICENSE');
  const node = `Node.js ${process.version}\n\n${fs.existsSync(nodeLicence) ? fs.readFileSync(nodeLicence, 'utf8') : ''}`;
  fs.writeFileSync(
    'dist/sslr.LICENSES.txt',
    [fs.readFileSync('LICENSE', 'utf8'), licencesOf(output), node].join('\n\n'),
  );
  console.log(`Made ${EXECUTABLE}, ${Math.round(fs.statSync(EXECUTABLE).size / 2 ** 20)} MB`);
} finally {
  fs.rmSync(work, { recursive: true });
}
