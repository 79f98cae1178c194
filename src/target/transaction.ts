import { byName, shapesQuery, type Shape } from '../catalog/shape.js';
import { SslrError } from '../errors.js';
import { hasCode, isRefusal, LOCK_NOT_AVAILABLE } from '../pg/codes.js';
import type { QualifiedName } from '../pg/quote.js';
import type { Answers, Query, Session } from '../pg/session.js';
import {
  inCatalog,
  setLocal,
  settingsStatement,
  TARGET_SETTINGS,
  type Settings,
  type Statement,
} from '../pg/settings.js';

/** The target's side of a pass: one session, in one transaction after another. */
export class Transaction {
  constructor(
    readonly session: Session,
    readonly settings: Settings = {},
    private readonly access: 'read write' | 'read only' = 'read write',
  ) {}

  /** Begins, and runs the statements in the same round trip. */
  begin(...statements: string[]): Promise<Answers> {
    return this.session.batch([...this.opening(), ...statements]);
  }

  async commit(...afterwards: string[]): Promise<void> {
    await this.session.run('commit', ...afterwards);
  }

  /** Commits and begins again. It does not wait for the disk: a crash loses the checkpoint whole, and no more. */
  async checkpoint(): Promise<void> {
    await this.session.run({ local: { synchronous_commit: 'off' } }, 'commit', ...this.opening());
  }

  catalog(...queries: string[]): Promise<Answers> {
    return this.session.batch(inCatalog(this.settings, queries));
  }

  async catalogRows<Row>(query: Query<Row>): Promise<Row[]> {
    return (await this.catalog(query))(query);
  }

  async describe(table: QualifiedName): Promise<Shape> {
    return (await this.describeAll([table]))(table);
  }

  /** Reads the definitions of tables that exist, and gives the way to look each up. */
  async describeAll(tables: readonly QualifiedName[]): Promise<(table: QualifiedName) => Shape> {
    const find = byName(await this.catalogRows(shapesQuery(tables)));
    return (table) => {
      const shape = find(table);
      if (shape === undefined) throw new Error(`${table.name} vanished inside the transaction that holds it`);
      return shape;
    };
  }

  /** Runs statements that the server may refuse, and goes on without them if it does. */
  async attempt(...statements: string[]): Promise<SslrError | undefined> {
    const result = await this.tryBatch(statements);
    return result instanceof SslrError ? result : undefined;
  }

  /** Gives the statements' answers, or the server's refusal, or an error with one of the `expected` codes. */
  async tryBatch(statements: readonly string[], ...expected: string[]): Promise<Answers | SslrError> {
    try {
      return await this.session.batch(['savepoint attempt', ...statements, 'release attempt']);
    } catch (error) {
      if (!hasCode(error, ...expected) && !isRefusal(error)) throw error;
      await this.session.run('rollback to attempt', 'release attempt');
      return error;
    }
  }

  /**
   * Runs statements unless one of their locks takes longer than `ms` to get. Resolves to whether they ran. `onRefusal`
   * takes a refusal, which is otherwise thrown, and gives the result.
   */
  async ifLockedWithin(ms: number, statements: string[], onRefusal?: (error: SslrError) => boolean): Promise<boolean> {
    const timeout = (value = '0') => setLocal({ lock_timeout: value });
    const limited = [timeout(String(Math.max(1, ms))), ...statements, timeout(TARGET_SETTINGS.lock_timeout)];
    const result = await this.tryBatch(limited, LOCK_NOT_AVAILABLE);
    if (!(result instanceof SslrError)) return true;
    if (result.code === LOCK_NOT_AVAILABLE) return false;
    if (onRefusal) return onRefusal(result);
    throw result;
  }

  private opening(): Statement[] {
    // A role's default of REPEATABLE READ would read the state as it was before the table's lock was won.
    const access = this.access === 'read only' ? ' read only' : '';
    return [`begin isolation level read committed${access}`, settingsStatement('target', this.settings)];
  }
}
