import { SHORT_SNAPSHOT_AGE } from './pass.js';
import { brokenPromise, sameRows, withoutOrphans } from './promises.js';
import { firstRowsSql, readState, readTable } from './rows.js';
import { layOut, leaveDeadPages, triggerSql } from './tables.js';
import { Writer } from './writer.js';

/** One case as it runs, in a schema of its own on both sides. It notes the rows around each pass, for the judge. */
export class Case {
  /** The broken promise, and all that was noted of the pass that broke it. */
  failure;
  /** The pass under way. */
  #pass;

  /** `sessions` are `{ source, late, target }`, where `late` is a second one on the source. */
  constructor({ schema, job, story: { design, steps }, sessions, count }) {
    Object.assign(this, { schema, job, design, steps, sessions, count });
    this.layout = layOut(design, schema);
    this.constrained = job.target !== 'plain';
    this.hasTrigger = this.constrained && design.trigger;
    this.writer = new Writer(this);
    this.script = this.writer.script;
  }

  async create() {
    const { schema, layout, design, job, writer } = this;
    const trigger = this.hasTrigger ? triggerSql(schema, job.settings.disableUserTriggers) : [];
    await writer.run('source', [`create schema ${schema}`, ...layout.sourceSql]);
    if (this.constrained) await writer.run('target', [`create schema ${schema}`, ...layout.targetSql, ...trigger]);
    const inserts = firstRowsSql(layout, { count: design.rows, inHalves: Boolean(design.spread) });
    if (design.spread) inserts.splice(1, 0, leaveDeadPages(layout.tables[0], design));
    if (design.spread === 'free pages') inserts.push('vacuum (truncate false) t');
    for (const sql of inserts) await writer.run('source', [sql]);
  }

  /** Resolves to false if the server refused the action. */
  async act(action) {
    const length = this.script.length;
    const done = await this.writer.act(action);
    if (this.#pass && this.script.length > length) this.#pass.sources.push(await this.#readSource());
    return done;
  }

  /** The rows that are to be copied. */
  async #readSource() {
    const state = {};
    for (const table of this.layout.tables) {
      const found = await readTable(this.sessions.source, this.schema, table, table.where);
      for (const { row, version } of found) this.#pass.versions.set(row, version);
      state[table.name] = found.filter(({ chosen }) => chosen).map(({ row }) => row);
    }
    return this.job.settings.followForeignKeys ? withoutOrphans(state, this.layout.foreignKeys) : state;
  }

  #readTarget() {
    return readState(this.sessions.target, this.schema, this.layout.tables);
  }

  async beginPass({ mode, secondsPerRead }) {
    const slow = `; each read takes ${secondsPerRead} s, and maxSnapshotAge is ${SHORT_SNAPSHOT_AGE}`;
    this.script.push(`-- sslr sync, mode ${mode}${secondsPerRead ? slow : ''}`);
    if (this.hasTrigger) await this.sessions.target.sql('delete from fired');
    this.#pass = { mode, constrained: this.constrained, versions: new Map(), before: await this.#readTarget() };
    this.#pass.sources = [await this.#readSource()];
  }

  /** Judges the pass. `errors` are `{ tableName: message }`. */
  async endPass(errors) {
    const pass = { ...this.#pass, errors, after: await this.#readTarget() };
    this.#pass = undefined;
    const failed = Object.keys(errors).length > 0;
    this.writer.mayWriteTarget ||= !failed && pass.mode !== 'delete-only';
    const broken = brokenPromise(this.layout, pass) ?? (await this.#brokenTriggerPromise(pass));
    if (broken) this.failure = { ...broken, ...pass };

    this.count(`passes in mode ${pass.mode}`);
    if (pass.sources.length > 1) this.count('passes under concurrent writes');
    if (failed && !broken) this.count('passes that rightly failed');
    if (failed || pass.sources.length > 1) this.script.push(`-- The pass ${failed ? 'fails' : 'ends'}.`);
  }

  async #brokenTriggerPromise({ before, after }) {
    if (!this.hasTrigger) return undefined;
    const { target } = this.sessions;
    const broken = (promise) => ({ promise, detail: '' });
    const fired = (await target.count('fired')) > 0;
    const switchedOff = await target.count(`pg_trigger where tgrelid = 't'::regclass and tgenabled <> 'O'`);
    if (switchedOff > 0) return broken('a trigger was left switched off');
    if (this.job.settings.disableUserTriggers) return fired ? broken('a disabled trigger fired') : undefined;
    return fired || sameRows(before.t, after.t) ? undefined : broken('a trigger did not fire');
  }
}
