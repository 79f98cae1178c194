import {
  accessStatements,
  largeObjectsQuery,
  LO_WRITE,
  type LargeObject,
  type Roles,
} from '../../catalog/large-objects.js';
import { showPart } from '../../catalog/names.js';
import { SslrError } from '../../errors.js';
import { batches } from '../../lists.js';
import { oidArray } from '../../pg/quote.js';
import { Relay } from '../../pg/relay.js';
import type { Query, Session } from '../../pg/session.js';
import type { Mode } from '../../runtime/context.js';
import { changedSince } from '../../source/cursor.js';
import type { Transaction } from '../../target/transaction.js';
import type { Run } from '../run.js';

/** Objects are compared and sent in pieces, so a small change to a large one sends little. */
const PIECE_BYTES = 256 * 1024;
const BYTES_IN_A_STATEMENT = 4 * 1024 * 1024;
/** A batch has one snapshot and one target transaction, so no object is ever seen half written. */
const BYTES_IN_A_BATCH = 64 * 1024 * 1024;
const OBJECTS_IN_A_BATCH = 500;

const BINARY = { binary: true, encoding: 'UTF8' };

export interface ObjectBatch {
  run: Run;
  /** A session on the source that is in a transaction. */
  source: Session;
  tx: Transaction;
  sourceRole: string;
  /** The target's roles; see `ROLES_QUERY`. */
  roles: Roles;
  /** Which objects' contents may have changed: all, none, or those with a page written since a snapshot. */
  suspect: 'all' | 'none' | { since: string };
}

export interface ObjectDifferences {
  missing: number[];
  extra: number[];
  different: number[];
}

interface Piece {
  oid: number;
  start: number;
  bytes: number;
}

export interface Comparison extends ObjectDifferences {
  /** The last oid that was compared. It is null once the last object has been. */
  through: number | null;
  pairs: { source: LargeObject; target: LargeObject | undefined }[];
  pieces: Piece[];
}

function ask<Row>({ run, source }: ObjectBatch, query: Query<Row>): Promise<Row[]> {
  return run.governor.run(() => source.rows(query));
}

function piecesOf({ oid, bytes }: LargeObject): Piece[] {
  return Array.from({ length: Math.ceil((bytes ?? 0) / PIECE_BYTES) }, (_, n) => {
    const start = n * PIECE_BYTES;
    return { oid, start, bytes: Math.min(PIECE_BYTES, (bytes ?? 0) - start) };
  });
}

function inStatements(pieces: readonly Piece[]): { pieces: Piece[]; select: string }[] {
  return [...batches(pieces, BYTES_IN_A_STATEMENT, ({ bytes }) => bytes)].map((some) => {
    const list = (key: keyof Piece) => `'{${some.map((piece) => piece[key]).join()}}'`;
    const select = `select id, start, lo_get(id, start, bytes) as data
      from unnest(${list('oid')}::oid[], ${list('start')}::int8[], ${list('bytes')}::int[]) p(id, start, bytes)`;
    return { pieces: some, select };
  });
}

async function differingPieces(batch: ObjectBatch, pieces: readonly Piece[]): Promise<Piece[]> {
  const found: Piece[] = [];
  for (const statement of inStatements(pieces)) {
    const query: Query<{ hash: string }> =
      `select encode(sha256(data), 'base64') as hash from (${statement.select}) p order by id, start`;
    const [sources, targets] = await Promise.all([ask(batch, query), batch.tx.session.rows(query)]);
    found.push(...statement.pieces.filter((_, n) => sources[n]?.hash !== targets[n]?.hash));
  }
  return found;
}

/** The oids of those of the objects whose contents may have changed. */
async function suspects(batch: ObjectBatch, objects: readonly LargeObject[]): Promise<Set<number>> {
  const { suspect } = batch;
  const query = (since: string): Query<{ oid: number }> =>
    `select distinct loid::int8::float8 as oid from (select loid, xmin as xid from pg_largeobject) r
     where loid = any (${oidArray(objects)}) and ${changedSince(since)}`;
  const found = suspect === 'all' ? objects : suspect === 'none' ? [] : await ask(batch, query(suspect.since));
  return new Set(found.map(({ oid }) => oid));
}

function refuseUnreadableObjects(objects: readonly LargeObject[], side: string, remedy: (oid: number) => string): void {
  const hidden = objects.find(({ bytes }) => bytes === null);
  if (hidden === undefined) return;
  throw new SslrError(`The ${side} role may not read the large object ${hidden.oid}`, { remedy: remedy(hidden.oid) });
}

export function refuseUnreadableSource(objects: readonly LargeObject[], role: string): void {
  const remedy = (oid: number) =>
    `Run on the source, for it and any others: GRANT SELECT ON LARGE OBJECT ${oid} TO ${showPart(role)};`;
  refuseUnreadableObjects(objects, 'source', remedy);
}

/** Compares the next objects after an oid. */
export async function compareBatch(batch: ObjectBatch, after: number): Promise<Comparison> {
  const listed = await ask(batch, largeObjectsQuery(`oid > '${after}'`, OBJECTS_IN_A_BATCH));
  const [sources = []] = batches(listed, BYTES_IN_A_BATCH, ({ bytes }) => bytes ?? 0);
  const through =
    sources.length === listed.length && listed.length < OBJECTS_IN_A_BATCH ? null : (sources.at(-1)?.oid ?? null);
  const range = `oid > '${after}'${through === null ? '' : ` and oid <= '${through}'`}`;
  const targets = await batch.tx.session.rows(largeObjectsQuery(range, 'all'));
  refuseUnreadableSource(sources, batch.sourceRole);
  refuseUnreadableObjects(targets, 'target', () => 'Make the target role its owner, or a member of its owner.');

  const unmatched = new Map(targets.map((object) => [object.oid, object]));
  const pairs = sources.map((source) => ({ source, target: unmatched.get(source.oid) }));
  for (const { oid } of sources) unmatched.delete(oid);
  const suspected = await suspects(batch, sources);
  const missing = pairs.flatMap(({ source, target }) => (target ? [] : source));
  const resized = pairs.flatMap(({ source, target }) => (target && target.bytes !== source.bytes ? source : []));
  const doubtful = pairs.flatMap(({ source, target }) =>
    target && (suspected.has(source.oid) || resized.includes(source)) ? source : [],
  );
  const changed = await differingPieces(batch, doubtful.flatMap(piecesOf));
  return {
    through,
    pairs,
    missing: missing.map(({ oid }) => oid),
    extra: [...unmatched.keys()],
    different: [...new Set([...resized, ...changed].map(({ oid }) => oid))],
    pieces: [...missing.flatMap(piecesOf), ...changed],
  };
}

/** Puts right what was found, within the job's mode. */
export async function mendBatch(batch: ObjectBatch, found: Comparison, mode: Mode): Promise<void> {
  const { run, source, tx, roles } = batch;
  const each = (call: string, oids: readonly number[]) =>
    oids.length === 0 ? [] : [`select count(${call}(id)) from unnest('{${oids.join()}}'::oid[]) id`];
  if (mode.deletes) await tx.session.run(...each('lo_unlink', found.extra));
  if (!mode.updates) return;
  const shrunk = found.pairs.filter((pair) => (pair.target?.bytes ?? 0) > (pair.source.bytes ?? 0));
  const truncate = ({ oid, bytes }: LargeObject) =>
    `select lo_truncate64(lo_open('${oid}', ${LO_WRITE}), ${bytes ?? 0})`;
  await tx.session.run(...each('lo_create', found.missing), ...shrunk.map((pair) => truncate(pair.source)));
  const relay = new Relay();
  for (const { select } of inStatements(found.pieces)) {
    await relay.move(
      (spool) => run.governor.run(() => source.copyOut(select, BINARY, spool)),
      async (spool) => {
        await tx.session.copyIn('pg_temp.sslr_pieces', BINARY, spool, [
          'create temporary table if not exists pg_temp.sslr_pieces (id oid, start int8, data bytea) on commit drop',
          'alter table pg_temp.sslr_pieces alter data set storage external',
        ]);
        await tx.session.run(
          'select count(lo_put(id, start, data)) from pg_temp.sslr_pieces',
          'truncate pg_temp.sslr_pieces',
        );
      },
    );
  }
  await relay.drain();
  await tx.session.run(...found.pairs.flatMap((pair) => accessStatements(pair.source, pair.target, roles)));
}
