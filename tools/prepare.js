// Builds sslr when npm installs it from a clone or from a git URL.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

/** Runs npm for one folder, although this install may be a global one. */
function npm(folder, ...args) {
  const local = ['--global=false', '--location=project', '--prefix', folder];
  execFileSync(process.execPath, [process.env.npm_execpath, ...local, ...args], { cwd: folder, stdio: 'inherit' });
}

const install = (folder, which) => npm(folder, 'ci', which, '--ignore-scripts', '--no-audit', '--no-fund');

/**
 * To ready a git URL, npm installs its temporary clone. Under --global it does that globally too, and so leaves a link
 * to the clone where the package is about to be unpacked. Once the clone is removed, that link would lead nowhere.
 */
function replaceLinkToClone() {
  const { npm_config_global_prefix: prefix = '', npm_package_name: name = '' } = process.env;
  const home = path.join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', name);
  // This variable is set while the clone is being installed. npm runs this script once more after that.
  const isLastRun = path.basename(process.cwd()).startsWith('git-clone') && !process.env._PACOTE_NO_PREPARE_;
  if (!isLastRun || !fs.existsSync(home) || fs.realpathSync(home) !== fs.realpathSync('.')) return;
  fs.unlinkSync(home);
  fs.mkdirSync(home);
  for (const file of ['package.json', 'package-lock.json']) fs.copyFileSync(file, path.join(home, file));
  install(home, '--omit=dev');
}

// Under --global, npm installs none of the tools that the build needs.
if (!fs.existsSync('node_modules/typescript')) install(process.cwd(), '--include=dev');
npm(process.cwd(), 'run', 'build');
replaceLinkToClone();
