import { startServer } from './servers.js';

/** Two separate clusters for the whole run. Tests share these servers, never a database. */
export default async function setup(project) {
  const servers = await Promise.all([
    startServer({ bin: process.env.SSLR_TEST_SOURCE_BIN }),
    startServer({ bin: process.env.SSLR_TEST_TARGET_BIN }),
  ]);
  const [source, target] = servers.map(({ host, port, user, password }) => ({ host, port, user, password }));
  project.provide('servers', { source, target });
  project.provide('warm', process.env.SSLR_TEST_WARM === '1');
  return async () => {
    await Promise.all(servers.map((server) => server.destroy()));
  };
}
