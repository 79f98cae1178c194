import { findNamed, includesName, namesOf, showPart } from '../../catalog/names.js';
import type { Shape } from '../../catalog/shape.js';
import type { Config } from '../../config/config.js';
import { hasNoise, needsSecret, ruleName, rulesIn, type DataRule } from '../../config/rule-types.js';
import { SslrError } from '../../errors.js';
import { parenthesized } from '../../pg/lexer.js';
import { identifier } from '../../pg/quote.js';
import { mayVary } from '../filter.js';
import { fingerprint } from '../hash.js';
import type { Mask, PlanColumn } from '../plan.js';
import { maskExpression } from './expressions.js';
import type { RuleBook } from './rules.js';
import type { KeyColumn, RawValue } from './site.js';

export interface MaskContext {
  config: Config;
  rules: RuleBook;
  /** The plan is for a one-off copy. That may mask a key, as it never has to find the row again. */
  forPull?: boolean;
}

/** Describes a rule's needs and effects to the rest of the plan. */
function maskOf(rule: DataRule, shape: Shape, { maskSecret }: Config): Mask {
  const usesSecret = needsSecret(rule) || (hasNoise(rule) && Boolean(maskSecret));
  const conditions = rulesIn(rule).flatMap((each) => (typeof each === 'object' && 'when' in each ? each.when : []));
  return {
    needsSecret: usesSecret,
    isStatement: conditions.length > 0 || rulesIn(rule).some((each) => ruleName(each) === 'statement'),
    varies: conditions.some((condition) => mayVary(condition, namesOf(shape.columns))),
    print: fingerprint([rule, usesSecret && maskSecret]),
  };
}

function refuseUnruled(shape: Shape, unruled: readonly PlanColumn[], { config, rules }: MaskContext): void {
  const remedy = 'Give each a rule in "dataRules" ("untouched" lets it through), or leave it out with "omitColumns".';
  if (config.strictRules && unruled.length > 0) {
    const names = unruled.map(({ name }) => showPart(name)).join(', ');
    throw new SslrError(`"strictRules" is set, and there is no rule for ${names}`, { remedy });
  }
  const leaks = shape.columns.flatMap(({ name, number }) => {
    const origin = includesName(unruled, name) ? rules.exposure(shape, number) : undefined;
    return origin === undefined ? [] : `${showPart(name)} derives from ${origin}`;
  });
  if (leaks.length > 0)
    throw new SslrError(`A masked value could arrive by a column that has no rule: ${leaks.join('; ')}`, { remedy });
}

/** Puts each rule's SQL in place of its column. */
export function applyMasks(shape: Shape, columns: PlanColumn[], key: string[], context: MaskContext): PlanColumn[] {
  const { config, rules } = context;
  const ruleOf = ({ name }: PlanColumn) => rules.ruleFor(shape, name);
  const raw = ({ name, rawType }: PlanColumn): RawValue => ({ name, sql: identifier(name), type: rawType });
  const unruled = columns.filter((column) => ruleOf(column) === undefined);
  refuseUnruled(shape, unruled, context);
  const isPlain = (column: PlanColumn) => (ruleOf(column) ?? 'untouched') === 'untouched';
  const plain = columns.filter(isPlain).map(raw);

  const masked = (column: PlanColumn, keyColumns: readonly KeyColumn[]): PlanColumn => {
    const rule = ruleOf(column) ?? 'untouched';
    if (rule === 'untouched') return column;
    const refusal = (reason: string, remedy: string) =>
      new SslrError(`The rule ${ruleName(rule)} cannot mask ${showPart(column.name)}: ${reason}`, { remedy });
    if (key.includes(column.name) && !context.forPull) {
      throw refusal(
        'it is part of the key, by which rows are found again',
        'Put an "untouched" rule for it first, or declare another "key" in "tableOptions".',
      );
    }
    const hasSecret = Boolean(config.maskSecret);
    if (needsSecret(rule) && !hasSecret) throw refusal('there is no secret', 'Set "maskSecret".');
    const site = { key: keyColumns, plain, raw: raw(column), type: column.sentAs, notNull: column.notNull, hasSecret };
    try {
      return { ...column, expression: maskExpression(rule, site), mask: maskOf(rule, shape, config) };
    } catch (error) {
      if (!(error instanceof SslrError)) throw error;
      throw refusal(error.message, 'Choose another rule for this column in "dataRules".');
    }
  };
  const shown = (column: PlanColumn) => {
    if (isPlain(column)) return identifier(column.name);
    return ruleOf(column) === 'hash' ? parenthesized(masked(column, []).expression) : undefined;
  };
  const keyColumns = key
    .flatMap((name) => findNamed(columns, name) ?? [])
    .map((column) => ({ ...raw(column), shown: shown(column) }));
  return columns.map((column) => masked(column, keyColumns));
}
