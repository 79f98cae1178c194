import { show, showPart } from '../catalog/names.js';
import { positionsQuery, SEQUENCES_QUERY, type Position, type Sequence } from '../catalog/sequences.js';
import { byName } from '../catalog/shape.js';
import { explain } from '../errors.js';
import { batches } from '../lists.js';
import { isRefusal, type Side } from '../pg/codes.js';
import { literal, qualified, type QualifiedName } from '../pg/quote.js';
import type { Plan, Servers } from '../plan/plan.js';
import { isRequested } from '../plan/selection.js';
import type { Run } from './run.js';

/** Each sequence in a statement takes one of the server's shared lock slots. */
const SEQUENCES_IN_A_STATEMENT = 250;

export type SequencePair = Record<Side, Sequence>;

interface Pairing {
  pairs: SequencePair[];
  denials: string[];
}

/** The tables whose sequences are meant. */
type Scope = readonly Plan[] | 'all';

/**
 * Says which privilege a side's role lacks for a sequence, with the remedy. It gives undefined if the role lacks none.
 */
function sequenceDenial(side: Side, sequence: Sequence, role: string): string | undefined {
  const { schemaUsable, readable, settable } = sequence;
  const [verb, privileges] = side === 'source' ? ['read', 'SELECT'] : ['set', 'SELECT, UPDATE'];
  const grants = schemaUsable ? [] : [`GRANT USAGE ON SCHEMA ${showPart(sequence.schema)} TO ${showPart(role)};`];
  if (!readable || (side === 'target' && !settable))
    grants.push(`GRANT ${privileges} ON SEQUENCE ${show(sequence)} TO ${showPart(role)};`);
  if (grants.length === 0) return undefined;
  return `The ${side} role may not ${verb} the sequence ${show(sequence)}. Run on the ${side}: ${grants.join(' ')}`;
}

export async function readPositions(run: Run, side: Side, sequences: readonly QualifiedName[]): Promise<Position[]> {
  const positions: Position[] = [];
  for (const batch of batches(sequences, SEQUENCES_IN_A_STATEMENT))
    positions.push(...(await run.ask(side, positionsQuery(batch))));
  return positions;
}

export function setPosition(sequence: Sequence, { value, called }: Position): string {
  return `select setval(${literal(qualified(sequence))}, ${literal(value)}, ${called})`;
}

/** Tests and sets in one statement, as the target's own users may be drawing from the sequence. */
function advance({ source, target }: SequencePair, position: Position): string {
  const next = BigInt(position.value) + (position.called ? BigInt(source.increment) : 0n);
  return `${setPosition(target, position)} from ${qualified(target)}
    where last_value::numeric + is_called::int * (${target.increment}) ${target.increment.startsWith('-') ? '>' : '<'} (${next})`;
}

/** Pairs by column where it can, since a table under another name has a sequence under another name. */
async function findPairs(run: Run, plans: Scope): Promise<SequencePair[]> {
  const planOf = new Map((plans === 'all' ? [] : plans).map((plan) => [show(plan.target), plan]));
  const wanted = (await run.ask('target', SEQUENCES_QUERY)).flatMap((target) => {
    const columns = target.columns.flatMap(({ column, ...table }) => {
      const plan = planOf.get(show(table));
      return plan?.columns.some(({ name }) => name === column) ? `${plan.label}.${showPart(column)}` : [];
    });
    // One that no column uses goes by its own name, as a table would.
    return plans === 'all' || columns.length > 0 || (target.columns.length === 0 && isRequested(run.config, target))
      ? { target, columns }
      : [];
  });
  if (wanted.length === 0) return [];
  const sources = await run.ask('source', SEQUENCES_QUERY);
  const named = byName(sources);
  const columnsOf = (sequence: Sequence) => sequence.columns.map((each) => `${show(each)}.${showPart(each.column)}`);
  const feeding = new Map(sources.flatMap((source) => columnsOf(source).map((column) => [column, source] as const)));
  return wanted.flatMap(({ target, columns }) => {
    const namesake = named(target);
    const fits = namesake && columnsOf(namesake).some((column) => columns.includes(column));
    const source = (fits ? undefined : columns.map((column) => feeding.get(column)).find(Boolean)) ?? namesake;
    return source ? { source, target } : [];
  });
}

/**
 * Finds the source's sequence for each of the target's: for those that these tables draw from, or for all by their
 * names. A pair that a role may not read or set is left out, and `denials` say why.
 */
export async function pairSequences(run: Run, servers: Servers, plans: Scope): Promise<Pairing> {
  const denialOf = ({ source, target }: SequencePair) =>
    sequenceDenial('source', source, servers.source.role) ?? sequenceDenial('target', target, servers.target.role);
  const all = await findPairs(run, plans);
  return { pairs: all.filter((pair) => !denialOf(pair)), denials: all.flatMap((pair) => denialOf(pair) ?? []) };
}

/**
 * The `syncSequences` setting: moves the target's sequences for these tables up to the source's, and never back.
 * A sequence that cannot be read or set costs a warning. Only a lost connection or the like rejects.
 */
export async function syncSequences(run: Run, plans: readonly Plan[]): Promise<void> {
  const servers = plans[0]?.servers;
  if (!run.config.syncSequences || servers === undefined) return;
  const warn = (message: string) => run.warn(null, message);
  const { pairs, denials } = await pairSequences(run, servers, plans);
  denials.forEach(warn);

  const follow = async (batch: readonly SequencePair[]): Promise<void> => {
    try {
      const sources = batch.map(({ source }) => source);
      const positions = await readPositions(run, 'source', sources);
      const statements = batch.flatMap((pair, n) => (positions[n] ? advance(pair, positions[n]) : []));
      await run.write(...statements);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      // Each sequence is now tried alone, to find the culprit and spare the rest. The warning leaves out the value, or
      // each cycle would warn anew.
      for (const pair of batch) {
        if (batch.length > 1) await follow([pair]);
        else warn(`The sequence ${show(pair.target)} was not advanced. ${explain(error).replace(/value -?\d+ /, '')}`);
      }
    }
  };
  for (const batch of batches(pairs, SEQUENCES_IN_A_STATEMENT)) await follow(batch);
}
