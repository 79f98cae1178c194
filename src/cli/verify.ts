import { verify, type VerifyResult } from '../index.js';
import { layOut, type TextColumn } from '../report/columns.js';
import { about } from '../report/lines.js';
import { reporting } from '../report/reporter.js';
import { count, counted, printable } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { VERIFY_FLAGS } from './command-flags.js';
import { configure, directed } from './configure.js';
import { printResult } from './output.js';

type Row = VerifyResult['tables'][number];

const COLORS = { equal: 'green', repaired: 'yellow', differs: 'red', failed: 'red' } as const;

function verdict({ error, repaired, missing, extra, different }: Row): keyof typeof COLORS {
  if (error !== null) return 'failed';
  if (missing + extra + different === 0) return 'equal';
  return repaired ? 'repaired' : 'differs';
}

const COLUMNS: TextColumn<Row>[] = [
  { title: 'TABLE', cell: ({ table }) => table },
  { title: 'RESULT', cell: verdict, color: (row) => COLORS[verdict(row)] },
  ...(['missing', 'extra', 'different', 'pending'] as const).map((key) => ({
    title: key.toUpperCase(),
    cell: (row: Row) => (row.error === null ? count(row[key]) : '-'),
    right: true,
  })),
];

function describe({ tables }: VerifyResult, flags: { sync?: boolean; repair?: boolean }): string[] {
  const having = (wanted: string): Row[] => tables.filter((row) => verdict(row) === wanted);
  const notes = tables
    .filter(({ sample }) => sample.length > 0)
    .map(({ table, sample }) => printable(`${table}: sample keys: ${sample.join('; ')}`));
  if (tables.some(({ pending }) => pending > 0)) {
    notes.push('Pending rows changed on the source since the last pass. They are not faults.');
  }
  if (!flags.sync && having('differs').some(({ extra }) => extra > 0)) {
    notes.push('Rows deleted on the source since the last pass count as extra. `sslr verify --sync` rules those out.');
  }
  const outcomes = Object.keys(COLORS)
    .filter((word) => having(word).length > 0)
    .map((word) => `${count(having(word).length)} ${word === 'differs' ? 'not equal' : word}`);
  const absent = tables.filter((row) => row.absent).length;
  if (absent > 0)
    notes.push(`The target lacks ${counted(absent, 'table')}, which no sync has copied yet. Run \`sslr sync\` first.`);
  const mayRepair = having('differs').some((row) => !row.absent) && !flags.repair;
  const remedy = mayRepair ? ' `sslr verify --repair` rewrites the rows that differ.' : '';
  notes.push(`Compared ${[counted(tables.length, 'table'), outcomes.join(', ')].filter(Boolean).join(': ')}.${remedy}`);
  return [...layOut(process.stdout, COLUMNS, tables), '', ...notes];
}

export async function run(invocation: Invocation<typeof VERIFY_FLAGS>): Promise<ExitCode> {
  const { flags, log, signal } = invocation;
  const config = directed(await configure(invocation), flags, flags.repair === true || flags.sync === true);
  const result = await reporting({ log }, (onEvent) =>
    verify(config, { signal, onEvent, repair: flags.repair, sync: flags.sync }),
  );

  for (const { table, error } of result.tables) if (error !== null) log.error(about(table, error), { table });
  printResult(flags, result, describe(result, flags));
  if (result.tables.some(({ error }) => error !== null)) return EXIT.failed;
  return result.equal ? EXIT.done : EXIT.found;
}
