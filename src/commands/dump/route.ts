import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { pipeline } from 'node:stream';
import { socketPath, type ConnectionInfo, type Host } from '../../pg/conninfo.js';
import { commandedPassword } from '../../pg/password-command.js';
import { openTunnel } from '../../pg/tunnel.js';

/**
 * Changes a libpq program's variables so that it gets the password and the tunnel that sslr has. Resolves to the
 * function to call when the program has ended.
 */
export async function routeLibpq(env: NodeJS.ProcessEnv, info: ConnectionInfo, host: Host): Promise<() => void> {
  if (info.passwordCommand !== undefined) env.PGPASSWORD = await commandedPassword(info, host);
  if (info.ssh === undefined) return () => undefined;
  // libpq would look in the password file under the relay's port.
  env.PGPASSWORD ??= info.password(host).password;

  // libpq uses no TLS on a socket, so it gets a port. It still checks the certificate against the server's own name.
  const { socket } = await openTunnel(info.ssh, host, info.timeoutMs);
  const relay = createServer({ noDelay: true }, (client) => pipeline(client, connect(socket), client, () => undefined));
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  Object.assign(env, { PGHOSTADDR: '127.0.0.1', PGPORT: String((relay.address() as AddressInfo).port) });
  if (socketPath(host) !== undefined) Object.assign(env, { PGHOST: 'localhost', PGSSLMODE: 'disable' });
  return () => relay.close();
}
