import { CHANGES, pick } from './changes.js';
import { isOrphan } from './promises.js';
import { deleteSql, firstRowsSql, insertSql, newRow, readState } from './rows.js';

/** A constraint refused the write, or a lock was taken. Any other error is a fault of this tool. */
const REFUSED = /^(23...|27000|55P03)$/;

export const writesTarget = ({ kind }) => /on the target|on both sides/.test(kind);

/** Performs the drawn actions of one case, and keeps a script of the statements that took effect. */
export class Writer {
  script = [];
  /** Before sslr has filled the target, a row there would make it refuse the table. */
  mayWriteTarget = false;
  #hasOpenTransaction = false;
  /** For each table without a key, the one kind of write that it gets on the target. */
  #keylessWrites = {};

  constructor({ schema, sessions, design, layout, constrained, count }) {
    Object.assign(this, { schema, sessions, design, layout, constrained, count });
  }

  async run(side, statements) {
    await this.sessions[side].sql(statements.join(';'));
    this.#note(side, statements);
  }

  #note(side, statements) {
    this.script.push(...statements.map((sql) => `/* ${side.padEnd(6)} */ ${sql};`));
  }

  #read(side) {
    return readState(this.sessions[side], this.schema, this.layout.tables);
  }

  /** Resolves to false if the server refused the action. */
  async act(action) {
    const side = action.end === 'stay open' ? 'late' : writesTarget(action) ? 'target' : 'source';
    try {
      await this.#perform(side, action);
      return true;
    } catch (error) {
      if (!REFUSED.test(error.code)) throw error;
      await this.sessions[side].sql('rollback');
      if (action.kind === 'transaction') this.count('transactions that the source refused');
      return false;
    }
  }

  async #perform(side, action) {
    const { kind, a, b } = action;
    if (kind === 'transaction') return this.#transact(side, action);
    if (kind === 'commit late') return this.commitLate();
    if (kind === 'delete on both sides') {
      // Two different rows go, so that the sides differ while their counts agree.
      await this.act({ kind: 'transaction', end: 'commit', changes: [{ kind: 'delete', a, b, c: 0 }] });
      return this.#writeTarget({ kind: 'delete on the target', a: a + 1, b: 0 });
    }
    if (side === 'target') return this.#writeTarget(action);
    const truncate = `truncate ${this.layout.tables.map(({ name }) => name).join(', ')}`;
    const refill = () => firstRowsSql(this.layout, { count: a % 10, firstNumber: b });
    const statements = {
      'vacuum full': ['vacuum full t'],
      vacuum: ['vacuum (truncate false) t'],
      truncate: [truncate],
    };
    await this.run('source', statements[kind] ?? ['begin', truncate, ...refill(), 'commit']);
    this.count(kind);
  }

  async #transact(side, { changes, end }) {
    if (side === 'late') await this.commitLate();
    const [t, child] = this.layout.tables;
    const scene = {
      t,
      child,
      childKey: child && this.layout.foreignKeys.at(-1),
      childrenBlockDelete: ['no action', 'restrict'].includes(this.design.child?.onDelete),
      hasGate: this.design.filter === 'varying',
    };
    const [sent, kinds] = [[], []];
    for (const { kind, savepoint, ...numbers } of changes) {
      const { t: rows, child: children = [] } = await this.#read(side);
      let statements = CHANGES[kind].statements({ ...scene, rows, children, ...numbers });
      if (statements.length === 0) continue;
      if (savepoint) statements = ['savepoint s', ...statements, `${savepoint} s`];
      if (sent.length === 0) statements.unshift('begin');
      await this.sessions[side].sql(statements.join(';'));
      sent.push(...statements);
      kinds.push(kind);
    }
    if (sent.length === 0) return;
    this.#note(side, sent);
    if (end === 'stay open') this.#hasOpenTransaction = true;
    else await this.run(side, [end]);
    for (const kind of kinds) this.count(kind);
  }

  /** Commits the transaction that stayed open, if there is one. */
  async commitLate() {
    if (!this.#hasOpenTransaction) return;
    this.#hasOpenTransaction = false;
    await this.run('late', ['commit']);
    this.count('commit late');
  }

  /**
   * Removes or adds a row on the target. sslr does not promise to notice a value that is altered there, so this never
   * sets off a foreign key's action or uses a key of the source, and a table without a key only loses or only gains.
   */
  async #writeTarget({ kind, a, b }) {
    const { tables, foreignKeys } = this.layout;
    const table = kind === 'insert on the target' ? tables[0] : pick(tables, b);
    if (!this.mayWriteTarget) return;
    if (table.key.length === 0 && (this.#keylessWrites[table.name] ??= kind) !== kind) return;
    const state = await this.#read('target');
    if (kind === 'insert on the target') {
      const id = Math.max(100, ...state.t.map((row) => row.id)) + 1;
      await this.run('target', [insertSql(table, [{ ...newRow(table, a, state.t), id }])]);
    } else {
      const isReferredTo = (row) => {
        const others = state.t.filter((other) => other !== row);
        return foreignKeys.some((key) => state[key.table].some((child) => isOrphan(child, key, others)));
      };
      const removable = state[table.name].filter((row) => !this.constrained || !isReferredTo(row));
      if (removable.length === 0) return;
      await this.run('target', [deleteSql(table, pick(removable, a))]);
    }
    this.count(kind);
  }
}
