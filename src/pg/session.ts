import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { SslrError } from '../errors.js';
import { translate, type Side } from './codes.js';
import { backendKeyOf, startCopyIn, type ResultSet } from './driver.js';
import type { Link } from './link.js';
import { literal } from './quote.js';
import type { CopyFormat } from './relay.js';
import { spellSettings, type Statement } from './settings.js';
import type { Spool } from './spool.js';
import { watchForSilence, type Witness } from './watchdog.js';

/** The text of one statement, marked with the type of its rows. */
export type Query<Row> = string & { readonly row?: Row };

/** Gives the rows of one of a batch's statements. */
export type Answers = <Row>(query: Query<Row>) => Row[];

export function firstOf<Row>(rows: readonly Row[]): Row {
  const [row] = rows;
  if (row === undefined) throw new Error('A query that always has a row returned none');
  return row;
}

function copyOptions({ binary, encoding }: CopyFormat): string {
  return binary ? '(format binary)' : `(encoding ${literal(encoding)})`;
}

interface SessionHooks {
  onSql: (text: string) => void;
  witness: Witness;
  /** See `translate`. */
  quotesRows?: boolean;
}

/** One backend. It runs one thing at a time, and its errors are translated. */
export class Session {
  /**
   * The backend's process id. Behind a pooler it holds for only one transaction, and the code that begins the
   * transaction sets it.
   */
  pid: number;
  /** The optional settings that the session's server does not take. */
  unavailable: ReadonlySet<string> = new Set();
  private announcedPid: number | undefined;
  private running = 0;
  private endedBy: Error | undefined;

  constructor(
    readonly side: Side,
    private readonly link: Link,
    private readonly hooks: SessionHooks,
  ) {
    this.pid = link.backendPid;
  }

  get busy(): boolean {
    return this.running > 0;
  }

  get closed(): boolean {
    return this.endedBy !== undefined || this.link.isClosed();
  }

  get encrypted(): boolean {
    return this.link.encrypted;
  }

  /**
   * Whether a pooler may be in between, which shows in the made-up process id that it announces. A mere proxy can do the same, and `isPooled` tells the two apart.
   */
  get pooled(): boolean {
    return this.announcedPid !== this.pid;
  }

  /** Sets `pid`, and gives it. The session must be outside a transaction. */
  async readPid(): Promise<number> {
    const query: Query<{ pid: number }> = 'select pg_catalog.pg_backend_pid() as pid';
    return (this.pid = firstOf((await this.batch(['begin read only', query, 'commit']))(query)).pid);
  }

  /** Sends the statements in one round trip. */
  async batch(given: readonly Statement[]): Promise<Answers> {
    const statements = given.flatMap((each) =>
      typeof each === 'string' ? each : spellSettings(each.local, this.unavailable),
    );
    const text = statements.join(';\n');
    const result = await this.supervise(text, async () => await this.link.sql.unsafe(text));
    const sets = (statements.length === 1 ? [result] : result) as ResultSet[];
    this.announcedPid = sets[0] && backendKeyOf(sets[0]).pid;
    // A statement that was sent twice is answered by its first result.
    const answers = new Map(statements.map((statement, n) => [statement, sets[n]] as const).reverse());
    return <Row>(query: Query<Row>) => (answers.get(query) ?? []) as Row[];
  }

  async rows<Row>(query: Query<Row>): Promise<Row[]> {
    return (await this.batch([query]))(query);
  }

  async one<Row>(query: Query<Row>): Promise<Row> {
    return firstOf(await this.rows(query));
  }

  /** Whether the query gives any row. */
  async finds(query: string): Promise<boolean> {
    return (await this.rows(`select where exists (${query})`)).length > 0;
  }

  async run(...statements: Statement[]): Promise<void> {
    if (statements.length > 0) await this.batch(statements);
  }

  /** Runs a statement with bound values. Use it for a secret, which must not be in a statement's text. */
  async runBound(text: string, ...values: string[]): Promise<void> {
    await this.supervise(text, async () => await this.link.sql.unsafe(text, values));
  }

  async copyOut(select: string, format: CopyFormat, spool: Spool): Promise<void> {
    const text = `copy (${select}) to stdout ${copyOptions(format)}`;
    const full = () => spool.readableLength >= spool.readableHighWaterMark;
    try {
      await this.supervise(text, async () => spool.fill(await this.link.sql.unsafe(text).readable()), full);
    } catch (error) {
      // The driver would read the rest of an abandoned COPY before anything else.
      if (spool.destroyed) await this.abort(error as Error);
      throw error;
    }
  }

  /** Runs `before`, then loads the spool into `table`, which may carry a column list. Resolves to the row count. */
  async copyIn(table: string, format: CopyFormat, spool: Spool, before: readonly string[] = []): Promise<number> {
    const text = [...before, `copy ${table} from stdin ${copyOptions(format)}`].join(';\n');
    let input: Writable | undefined;
    const starved = () => input !== undefined && input.writableLength === 0 && !input.writableEnded;
    const load = async () => {
      const copy = (input = await startCopyIn(this.link.sql, text));
      await pipeline(spool, copy);
      return copy.count ?? 0;
    };
    return this.supervise(text, load, starved);
  }

  /** Cancels the running statement and drops the connection. Any call that was waiting on it fails with `reason`. */
  async abort(reason: Error): Promise<void> {
    if (this.endedBy !== undefined) return;
    this.endedBy = reason;
    await this.link.cancel();
    this.link.destroy();
  }

  async close(): Promise<void> {
    if (this.busy) await this.abort(new SslrError(`The connection to the ${this.side} was closed`));
    else await this.link.close();
  }

  private async supervise<T>(text: string, work: () => Promise<T>, waitsForUs = () => false): Promise<T> {
    this.throwIfEnded();
    this.hooks.onSql(text);
    this.running++;
    const stopWatching = watchForSilence({
      bytesMoved: () => this.link.bytesMoved(),
      waitsForUs,
      isWorking: () => this.hooks.witness(this.pid),
      onSilence: (seconds) => {
        this.endedBy ??= new SslrError(`The connection to the ${this.side} has been silent for ${seconds} s`, {
          remedy: 'Check the network and the server, and run again.',
          transient: true,
        });
        this.link.destroy();
      },
    });
    try {
      return await work();
    } catch (error) {
      this.throwIfEnded();
      throw translate(error, this.side, this.hooks.quotesRows);
    } finally {
      stopWatching();
      this.running--;
    }
  }

  private throwIfEnded(): void {
    if (this.endedBy !== undefined) throw this.endedBy;
  }
}
