// Decides from a column's name, type and sample whether it looks personal, and which rule would fit it.
import { isWild } from '../../catalog/names.js';
import { baseType, type TypeDefinition } from '../../catalog/types.js';
import type { Column, Shape } from '../../catalog/shape.js';
import { parseJsonPath } from '../../config/data-rules.js';
import { ruleName, type DataRule } from '../../config/rule-types.js';
import { SslrError } from '../../errors.js';
import { familyOf } from '../../plan/casts.js';
import { maskExpression } from '../../plan/masks/expressions.js';
import type { MaskSite } from '../../plan/masks/site.js';
import { kindByName, kindByType, KINDS, type Kind } from './kinds.js';
import { kindByPattern, type Counted } from './patterns.js';
import type { ColumnSample, JsonPath } from './sample.js';

export interface Verdict {
  reason: string;
  rule: DataRule;
}

/** A column that is being judged. */
export interface Subject {
  shape: Shape;
  column: Column;
  /** The column's type beneath any domains. */
  type: string;
}

export function subjectOf(shape: Shape, column: Column, types: ReadonlyMap<number, TypeDefinition>): Subject {
  return { shape, column, type: baseType(column.type, column.typeOid, types) };
}

const KEEP_APART = ['fake_email', 'hash', 'unique_email', 'unique_phone', 'unique_secret'];

/** A rule that gives nothing of the value, for where no better one fits. */
function blank({ column, type }: Subject): DataRule {
  if (!column.notNull) return 'null';
  if (familyOf(type) === 'text') return { partial: { keepStart: 0, keepEnd: 0 } };
  if (/^jsonb?$/.test(type)) return { value: {} };
  if (type.startsWith('macaddr')) return { value: '00:00:00:00:00:00' };
  return { value: type.endsWith('[]') ? '{}' : ['integer', 'number'].includes(familyOf(type)) ? 0 : '' };
}

/** The first of the rules that fits the column, and that keeps its values apart if a unique index needs that. */
export function fittingRule(subject: Subject, rules: readonly DataRule[]): DataRule {
  const { shape, column, type } = subject;
  const raw = { name: column.name, sql: 'value', type };
  const primary = shape.indexes.find((index) => index.primary)?.uniqueColumns ?? [column.name];
  const key = primary.includes(column.name) ? [] : [{ ...raw, type: 'bigint', shown: 'key' }];
  const site: MaskSite = { raw, type, notNull: column.notNull, key, plain: [], hasSecret: true };
  const fits = (rule: DataRule) => {
    try {
      return maskExpression(rule, site) !== '';
    } catch (error) {
      if (error instanceof SslrError) return false;
      throw error;
    }
  };
  const isUnique = shape.indexes.some(({ uniqueColumns }) => uniqueColumns?.includes(column.name));
  const apart = isUnique ? [...rules, 'hash' as const].filter((rule) => KEEP_APART.includes(ruleName(rule))) : [];
  return [...apart, ...rules].find(fits) ?? blank(subject);
}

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
  if (Object.keys(known).length === 0 && (sample.hasPersonalKeys || found.some(({ path }) => path === '')))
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
  return found ? { reason: found.reason, rule: fittingRule(subject, found.kind.rules) } : undefined;
}
