import { onTestFinished } from 'vitest';
import { explain } from '../../src/errors.js';
import { connect } from '../../src/pg/connect.js';
import { parseConnection } from '../../src/pg/conninfo.js';

/** Connects with nothing of this machine's environment, and closes when the test ends. */
export async function open(text, { env, signal } = {}) {
  const link = await connect(parseConnection(text, { HOME: '/nonexistent', ...env }), { side: 'source', signal });
  onTestFinished(() => link.close());
  return link;
}

/** What a connection that must fail says. */
export async function refusal(text, options) {
  const error = await open(text, options).then(
    () => new Error(`${text} connected`),
    (caught) => caught,
  );
  return { text: explain(error), code: error.code, transient: error.transient };
}

export async function valueOf(link, query) {
  return (await link.sql.unsafe(query).values())[0][0];
}
