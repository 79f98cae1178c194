import { isConstrained, type Strategy } from '../../plan/strategy.js';
import { DirectSink } from '../../target/rows/direct-sink.js';
import { GatheringSink } from '../../target/rows/gathering-sink.js';
import type { Sink } from '../../target/rows/sink.js';
import { converge } from './converge.js';
import { copyTable, replaceRows } from './copier.js';
import { bringSinceBaseline, type Baseline } from './from-baseline.js';
import { updateKeyed } from './keyed.js';
import { appendKeyless, pruneKeyless } from './keyless.js';
import { loadRows } from './load.js';
import { repairTable, type Observer } from './repair.js';
import type { OpenTable, Outcome } from './table.js';

export interface Brought {
  sink: Sink;
  outcome: Outcome;
}

/** A gathering sink serves where constraints need it, and where a pull has to merge its rows with the target's. */
function openSink({ plan, target, counter }: OpenTable, strategy: Strategy): Sink {
  const merges = strategy.kind === 'load' && strategy.existingRows !== 'none';
  const seenByReaders = strategy.kind !== 'copy' && strategy.kind !== 'replace';
  const Kind = merges || isConstrained(plan, target.shapeIfAny) ? GatheringSink : DirectSink;
  return new Kind(target, counter, seenByReaders);
}

export interface BringOptions {
  /** Sees each difference that a repair finds, before it is put right. */
  observe?: Observer | undefined;
  baseline?: Baseline | undefined;
}

/** Carries out a table's strategy, unless a baseline offers a shorter way, and gives the sink that took the rows. */
export async function bringRows(table: OpenTable, strategy: Strategy, options: BringOptions = {}): Promise<Brought> {
  const { observe, baseline } = options;
  const sink = openSink(table, strategy);
  const outcome = baseline && (await bringSinceBaseline(table.source, sink, strategy, baseline));
  return { sink, outcome: outcome ?? (await carryOut(table, strategy, sink, observe)) };
}

async function carryOut(table: OpenTable, strategy: Strategy, sink: Sink, observe?: Observer): Promise<Outcome> {
  const { source } = table;
  const converged = async (step: Promise<Outcome>) => converge(source, sink, await step, observe);
  switch (strategy.kind) {
    case 'skip':
      return { moment: source.reader.moment };
    case 'copy':
      return copyTable(table, sink, strategy.atomic);
    case 'replace':
      return replaceRows(table, sink);
    case 'update':
      return converged(updateKeyed(source, sink, strategy));
    case 'append':
      return converged(appendKeyless(source, sink, strategy));
    case 'prune':
      return converged(pruneKeyless(source, sink));
    case 'repair':
      return converged(repairTable(table, sink, strategy, observe));
    case 'load':
      return loadRows(table, sink, strategy);
  }
}
