import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { mustRun, start } from './process.js';
import { startProxy } from './proxy.js';
import { freePort } from './scratch.js';
import { needTool } from './tools.js';
import { until } from './until.js';

/**
 * Starts an sshd on loopback that lets this account in by a key, behind a `proxy`. ssh finds its config by the account's
 * real home, so `bin` has an `ssh` that names a config of the test's. In that, the host is called `bastion`.
 */
export async function bastion(context, dir) {
  const [sshd, ssh, keygen] = ['sshd', 'ssh', 'ssh-keygen'].map((name) => String(needTool(context, name)));
  const bin = path.join(dir, 'ssh');
  const file = (name) => path.join(bin, name);
  fs.mkdirSync(bin);
  for (const name of ['host_key', 'user_key'])
    await mustRun(keygen, ['-q', '-t', 'ed25519', '-N', '', '-f', file(name)]);
  // Started as root, sshd needs this directory, which only its service makes.
  if (process.getuid() === 0) fs.mkdirSync('/run/sshd', { recursive: true });
  const port = await freePort();
  const settings = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${file('host_key')}`,
    `AuthorizedKeysFile ${file('user_key.pub')}`,
  ];
  fs.writeFileSync(
    file('sshd_config'),
    [
      ...settings,
      'StrictModes no',
      'PidFile none',
      'UsePAM yes',
      'PasswordAuthentication no',
      'KbdInteractiveAuthentication no',
    ].join('\n'),
  );
  const server = start(sshd, ['-D', '-e', '-f', file('sshd_config')]);
  const proxy = await startProxy({ host: '127.0.0.1', port });
  onTestFinished(async () => {
    await proxy.close();
    server.child.kill();
  });
  await until(() => server.stderr.includes('Server listening'));

  fs.writeFileSync(file('known_hosts'), `bastion ${fs.readFileSync(file('host_key.pub'), 'utf8')}`);
  fs.writeFileSync(
    file('config'),
    `Host bastion
       HostName 127.0.0.1
       Port ${proxy.port}
     Host *
       IdentityFile ${file('user_key')}
       IdentitiesOnly yes
       HostKeyAlias bastion
       UserKnownHostsFile ${file('known_hosts')}
       StrictHostKeyChecking yes
       BatchMode yes`,
  );
  fs.writeFileSync(file('ssh'), `#!/bin/sh\nexec "${ssh}" -F "${file('config')}" "$@"\n`, { mode: 0o755 });
  const commandLine = (pid) => fs.promises.readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '');
  return {
    file,
    proxy,
    address: `${os.userInfo().username}@127.0.0.1:${proxy.port}`,
    /** The environment for sslr. The temporary directory is the test's own, so that what is left in it shows. */
    env: { PATH: `${bin}:${process.env.PATH}`, TMPDIR: fs.mkdtempSync(path.join(dir, 't')) },
    /** How many processes of ssh, or of what runs it, there are for this test. */
    async processes() {
      const lines = await Promise.all(
        fs
          .readdirSync('/proc')
          .filter((name) => /^\d+$/.test(name))
          .map(commandLine),
      );
      return lines.filter((line) => line.includes(dir) && line.includes('\0-L\0')).length;
    },
  };
}
