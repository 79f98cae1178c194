import { CHANGES, pick } from './changes.js';
import { SHORT_SNAPSHOT_AGE } from './pass.js';
import { brokenPromise, isOrphan, sameRows, withoutOrphans } from './promises.js';
import { deleteSql, insertSql, newRow, readTable, referenceTo } from './rows.js';
import { layOut, leaveDeadPages, triggerSql } from './tables.js';

/** A constraint refused the write, or a lock was taken. Any other error is a fault of this tool. */
const REFUSED = /^(23...|27000|55P03)$/;

export const writesTarget = ({ kind }) => /on the target|on both sides/.test(kind);

/** One case as it runs, in a schema of its own on both sides. It keeps a script of all that took effect. */
export class Case {
  script = [];
  /** `{ promise, detail }`, once a promise has been broken. */
  failure;
  /** The statements of the transaction that stays open have run, and its commit has not. */
  #hasOpenTransaction = false;
  #copied = false;
  #keylessTampering = {};
  #pass;

  /** `sessions` are `{ source, late, target }`, where `late` is a second one on the source. */
  constructor({ schema, job, story, sessions, count }) {
    Object.assign(this, { schema, job, sessions, count });
    this.design = story.design;
    this.steps = story.steps;
    this.layout = layOut(story.design, schema);
    this.constrained = job.target !== 'plain';
    this.hasTrigger = this.constrained && story.design.trigger;
  }

  async create() {
    const { schema, layout, design, job } = this;
    const trigger = this.hasTrigger ? triggerSql(schema, job.settings.disableUserTriggers) : [];
    await this.#run('source', [`create schema ${schema}`, ...layout.sourceSql]);
    if (this.constrained) await this.#run('target', [`create schema ${schema}`, ...layout.targetSql, ...trigger]);
    const inserts = this.#firstRows(design.rows, 0, design.spread ? 2 : 1);
    if (design.spread) inserts.splice(1, 0, leaveDeadPages(layout.tables[0], design));
    if (design.spread === 'free pages') inserts.push('vacuum (truncate false) t');
    for (const sql of inserts) await this.#run('source', [sql]);
  }

  /** Inserts `count` rows into an empty `t` in that many `parts`, and a child for two rows in three. */
  #firstRows(count, firstNumber, parts = 1) {
    const [t, child] = this.layout.tables;
    const rows = [];
    for (let n = 0; n < count; n++) rows.push(newRow(t, firstNumber + n, rows));
    const middle = Math.ceil(count / parts);
    const parents = child ? rows.filter((_, n) => n % 3 < 2) : [];
    const children = parents.map((row, n) => ({
      id: n + 1,
      v: 1,
      ...referenceTo(row, this.layout.foreignKeys.at(-1)),
    }));
    const groups = [
      [t, rows.slice(0, middle)],
      [t, rows.slice(middle)],
      [child, children],
    ];
    return groups.filter(([, some]) => some.length > 0).map(([table, some]) => insertSql(table, some));
  }

  #send(side, sql) {
    return this.sessions[side].sql(sql);
  }

  #note(side, statements) {
    const indent = this.#pass ? '  ' : '';
    this.script.push(...statements.map((sql) => `${indent}/* ${side.padEnd(6)} */ ${sql};`));
  }

  async #run(side, statements) {
    await this.#send(side, statements.join(';'));
    this.#note(side, statements);
  }

  /** Resolves to false if the action had no effect because the server refused it. */
  async act(action) {
    const side = action.end === 'stay open' ? 'late' : writesTarget(action) ? 'target' : 'source';
    try {
      await this.#perform(side, action);
    } catch (error) {
      if (!REFUSED.test(error.code)) throw error;
      await this.#send(side, 'rollback');
      if (action.kind === 'transaction') this.count('transactions that the source refused');
      return false;
    }
    if (this.#pass) this.#pass.sources.push(await this.#readSource());
    return true;
  }

  async #perform(side, action) {
    const { kind, a, b } = action;
    const names = this.layout.tables.map(({ name }) => name).join(', ');
    if (kind === 'transaction') return this.#transact(side, action);
    if (kind === 'commit late') return this.commitLate();
    if (kind === 'delete on both sides') {
      // Two different rows go, so that the sides differ while their counts agree.
      await this.act({ kind: 'transaction', end: 'commit', changes: [{ kind: 'delete', a, b, c: 0 }] });
      return this.#tamper({ kind: 'delete on the target', a: a + 1, b: 0 });
    }
    if (side === 'target') return this.#tamper(action);
    const statements = {
      'vacuum full': ['vacuum full t'],
      vacuum: ['vacuum (truncate false) t'],
      truncate: [`truncate ${names}`],
      'truncate and refill': ['begin', `truncate ${names}`, ...this.#firstRows(a % 10, b), 'commit'],
    };
    await this.#run('source', statements[kind]);
    this.count(kind);
  }

  async #transact(side, { changes, end }) {
    if (side === 'late') await this.commitLate();
    const [t, child] = this.layout.tables;
    const rowsOf = async (table) => (await readTable(this.sessions[side], this.schema, table)).map(({ row }) => row);
    const scene = {
      ...{ t, child, childKey: child && this.layout.foreignKeys.at(-1), hasGate: this.design.filter === 'varying' },
      childrenBlockDelete: ['no action', 'restrict'].includes(this.design.child?.onDelete),
    };
    const [sent, kinds] = [[], []];
    for (const { kind, savepoint, ...numbers } of changes) {
      const present = { rows: await rowsOf(t), children: child ? await rowsOf(child) : [] };
      let statements = CHANGES[kind].statements({ ...scene, ...present, ...numbers });
      if (statements.length === 0) continue;
      if (savepoint) statements = ['savepoint s', ...statements, `${savepoint} s`];
      if (sent.length === 0) statements.unshift('begin');
      await this.#send(side, statements.join(';'));
      sent.push(...statements);
      kinds.push(kind);
    }
    if (sent.length === 0) return;
    this.#note(side, sent);
    if (end === 'stay open') this.#hasOpenTransaction = true;
    else await this.#run(side, [end]);
    for (const kind of kinds) this.count(kind);
  }

  async commitLate() {
    if (!this.#hasOpenTransaction) return;
    this.#hasOpenTransaction = false;
    await this.#run('late', ['commit']);
    this.count('commit late');
  }

  /**
   * Removes or adds a row on the target. sslr does not promise to notice a value that is altered there, so this never
   * sets off a foreign key's action or uses a key of the source, and a table without a key only loses or only gains.
   */
  async #tamper({ kind, a, b }) {
    const { tables, foreignKeys } = this.layout;
    const table = kind === 'insert on the target' ? tables[0] : pick(tables, b);
    if (!this.#copied || (table.key.length === 0 && (this.#keylessTampering[table.name] ??= kind) !== kind)) return;
    const state = await this.#readTarget();
    if (kind === 'insert on the target') {
      const id = Math.max(100, ...state.t.map((row) => row.id)) + 1;
      await this.#run('target', [insertSql(table, [{ ...newRow(table, a, state.t), id }])]);
    } else {
      const isReferredTo = (row) => {
        const others = state.t.filter((other) => other.id !== row.id);
        return foreignKeys.some((key) => state[key.table].some((child) => isOrphan(child, key, others)));
      };
      const row = pick(
        state[table.name].filter((row) => !(this.constrained && table.name === 't' && isReferredTo(row))),
        a,
      );
      if (row === undefined) return;
      await this.#run('target', [deleteSql(table, row)]);
    }
    this.count(kind);
  }

  async #readSource() {
    const state = {};
    for (const table of this.layout.tables) {
      const found = await readTable(this.sessions.source, this.schema, table, table.where);
      for (const { row, version } of found) this.#pass.versions.set(row, version);
      state[table.name] = found.filter(({ chosen }) => chosen).map(({ row }) => row);
    }
    return this.job.settings.followForeignKeys ? withoutOrphans(state, this.layout.foreignKeys) : state;
  }

  async #readTarget() {
    const state = {};
    for (const table of this.layout.tables)
      state[table.name] = (await readTable(this.sessions.target, this.schema, table)).map(({ row }) => row);
    return state;
  }

  async beginPass({ mode, secondsPerRead }) {
    this.script.push(
      `-- sslr sync, mode ${mode}${secondsPerRead ? `; each read takes ${secondsPerRead} s, and maxSnapshotAge is ${SHORT_SNAPSHOT_AGE}` : ''}`,
    );
    if (this.hasTrigger) await this.#send('target', 'delete from fired');
    this.#pass = { mode, constrained: this.constrained, versions: new Map(), before: await this.#readTarget() };
    this.#pass.sources = [await this.#readSource()];
  }

  /** Judges the pass. `errors` are `{ tableName: message }`. */
  async endPass(errors) {
    const pass = { ...this.#pass, errors, after: await this.#readTarget() };
    this.#pass = undefined;
    const failed = Object.keys(errors).length > 0;
    this.#copied ||= !failed && pass.mode !== 'delete-only';
    const broken = brokenPromise(this.layout, pass) ?? (await this.#brokenTriggerPromise(pass));
    this.count(`passes in mode ${pass.mode}`);
    if (pass.sources.length > 1) this.count('passes under concurrent writes');
    if (failed && !broken) this.count('passes that rightly failed');
    if (failed) this.script.push('--   It failed.');
    if (broken) this.failure = { ...broken, ...pass };
  }

  async #brokenTriggerPromise({ before, after }) {
    if (!this.hasTrigger) return undefined;
    const { target } = this.sessions;
    const fired = (await target.count('fired')) > 0;
    const broken = (promise) => ({ promise, detail: '' });
    if (await target.count(`pg_trigger where tgrelid = 't'::regclass and tgenabled <> 'O'`))
      return broken('a trigger was left switched off');
    if (this.job.settings.disableUserTriggers)
      return fired ? broken('a trigger fired under disableUserTriggers') : undefined;
    return fired || sameRows(before.t, after.t) ? undefined : broken('a trigger did not fire');
  }
}
