import { randomUUID } from 'node:crypto';
import { startCluster, TEST_SETTINGS } from './cluster.js';

/**
 * A server is `{ host, port, user, password, destroy() }`, where the user is a superuser. It is a container where a
 * Docker engine answers and no `bin` directory is asked for, and a local cluster otherwise.
 */
export async function startServer({ bin } = {}) {
  const inContainer = !bin && process.env.SSLR_TEST_BACKEND !== 'embedded' && (await dockerAnswers());
  return inContainer ? startContainer() : startCluster({ bin: bin || undefined });
}

async function dockerAnswers() {
  const { getContainerRuntimeClient } = await import('testcontainers');
  return getContainerRuntimeClient().then(
    () => true,
    () => false,
  );
}

async function startContainer() {
  const { GenericContainer, Wait } = await import('testcontainers');
  const password = randomUUID();
  const flags = Object.entries(TEST_SETTINGS).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const container = await new GenericContainer('postgres:18')
    .withEnvironment({ POSTGRES_PASSWORD: password, POSTGRES_INITDB_ARGS: '--encoding=UTF8 --locale=C' })
    .withCommand(['postgres', ...flags])
    .withExposedPorts(5432)
    // The image starts the server twice: first to set it up.
    .withWaitStrategy(Wait.forLogMessage(/ready to accept connections/, 2))
    .start();
  return {
    host: container.getHost(),
    port: container.getMappedPort(5432),
    user: 'postgres',
    password,
    destroy: () => container.stop(),
  };
}
