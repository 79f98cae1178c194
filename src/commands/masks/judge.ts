// Decides from a column's name, type and sample whether it looks personal.
import { isWild } from '../../catalog/names.js';
import { parseJsonPath } from '../../config/data-rules.js';
import type { DataRule } from '../../config/rule-types.js';
import { blank, verdictOf, type Subject, type Verdict } from './fit.js';
import { kindByName, kindByType, KINDS, type Kind } from './kinds.js';
import { kindByPattern, type Counted } from './patterns.js';
import type { ColumnSample, JsonPath } from './sample.js';

/** What the values say beats what the name says, unless they are only prose or random signs. */
function weigh(
  named: Kind | undefined,
  name: string,
  counted: Counted | undefined,
): { kind: Kind; reason: string } | undefined {
  const found = counted && kindByPattern(name, counted);
  const isWeak = named && found && [KINDS.prose, KINDS.token, KINDS.name].some((kind) => kind === found.kind);
  if (found && !isWeak)
    return {
      kind: found.kind,
      reason: `${found.count} of ${counted.values} sampled values look like ${found.kind.what}`,
    };
  return named && { kind: named, reason: `the name suggests ${named.what}` };
}

function spell(steps: readonly string[]): string {
  return steps.map((step) => (/^(\*|[\w-]+)$/.test(step) ? step : `"${step}"`)).join('.');
}

function isCovered(steps: readonly string[], rules: Record<string, DataRule>): boolean {
  return Object.keys(rules).some((path) =>
    parseJsonPath(path).every((part, at) => at < steps.length && (isWild(part) || part.text === steps[at])),
  );
}

function judgePath({ shape, column }: Subject, path: JsonPath): Kind | undefined {
  const [key = column.name, owner = shape.name] = path.steps.filter((step) => step !== '*').reverse();
  const type = path.holdsNumbers ? 'numeric' : 'text';
  const named = kindByName(key, owner, type) ?? (/^line_?\d?$/i.test(key) ? kindByName(owner, '', type) : undefined);
  return weigh(named, key, path.holdsNumbers ? undefined : path)?.kind;
}

/** `known` are the paths that the column's rule has already. */
export function judgeDocuments(
  subject: Subject,
  sample: ColumnSample,
  known: Record<string, DataRule> = {},
): Verdict | undefined {
  const paths = (sample.paths ?? []).filter(({ steps }) => !isCovered(steps, known));
  const found = paths.flatMap((path) => {
    const kind = judgePath(subject, path);
    return kind ? { path: spell(path.steps), kind } : [];
  });
  // A `json` rule already hides a document that is JSON within a string, which counts as prose here.
  const hasRule = Object.keys(known).length > 0;
  if (
    (sample.hasPersonalKeys && !hasRule) ||
    found.some(({ path, kind }) => path === '' && !(hasRule && kind === KINDS.prose))
  )
    return { reason: 'its keys, or its documents as a whole, are personal values', rule: blank(subject) };
  const added = found.filter(({ path }) => path !== '');
  if (added.length === 0) return undefined;
  const rules = Object.fromEntries(added.map(({ path, kind }) => [path, kind.rules[0] ?? 'null']));
  const reason = `its documents have ${added.map(({ path, kind }) => `${kind.what} at ${path}`).join(', ')}`;
  return { reason, rule: { json: { ...known, ...rules } } };
}

export function judge(subject: Subject, sample: ColumnSample = {}): Verdict | undefined {
  const { shape, column, type } = subject;
  if (/^jsonb?$/.test(type)) {
    const named = sample.paths?.length ? undefined : kindByName(column.name, shape.name, 'text');
    return (
      judgeDocuments(subject, sample) ?? (named && { reason: `the name suggests ${named.what}`, rule: blank(subject) })
    );
  }
  const typed = kindByType(type);
  const found =
    weigh(kindByName(column.name, shape.name, type), column.name, sample.text) ??
    (typed && { kind: typed, reason: `the type holds ${typed.what}` }) ??
    (sample.birthDates && {
      kind: KINDS.birth,
      reason: `${sample.birthDates} sampled dates are spread like birth dates`,
    });
  return found ? verdictOf(subject, found.reason, found.kind.rules) : undefined;
}
