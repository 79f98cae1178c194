// Chooses a rule that a column can take.
import type { ColumnConstraint } from '../../catalog/column-constraints.js';
import type { Column, Shape } from '../../catalog/shape.js';
import { followsValue, ruleName, type DataRule } from '../../config/rule-types.js';
import { SslrError } from '../../errors.js';
import { familyOf, roomIn } from '../../plan/casts.js';
import { maskExpression } from '../../plan/masks/expressions.js';
import type { MaskSite } from '../../plan/masks/site.js';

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
  isKey: boolean;
  constraints: ColumnConstraint['kind'][];
}

const KEEP_APART = ['fake_email', 'hash', 'unique_email', 'unique_phone', 'unique_secret'];

/** A rule that gives nothing of the value, for where no better one fits. */
export function blank({ column, type }: Subject): DataRule {
  if (!column.notNull) return 'null';
  if (familyOf(type) === 'text') return { partial: { keepStart: 0, keepEnd: 0 } };
  if (/^jsonb?$/.test(type)) return { value: {} };
  if (type.startsWith('macaddr')) return { value: '00:00:00:00:00:00' };
  return { value: type.endsWith('[]') ? '{}' : ['integer', 'number'].includes(familyOf(type)) ? 0 : '' };
}

function fits({ shape, column, type, isKey }: Subject, rule: DataRule): boolean {
  // These rules hold the key's text, whose length the rule itself cannot know.
  const room = { unique_email: 27, unique_secret: 16 }[ruleName(rule)] ?? 0;
  const raw = { name: column.name, sql: 'value', type };
  const hasOtherKey = !isKey && shape.indexes.some(({ primary }) => primary);
  const key = hasOtherKey ? [{ ...raw, type: 'bigint', shown: 'key' }] : [];
  const site: MaskSite = { raw, type, notNull: column.notNull, key, plain: [], hasSecret: true };
  try {
    maskExpression(rule, site);
    return roomIn(type) >= room;
  } catch (error) {
    if (error instanceof SslrError) return false;
    throw error;
  }
}

/**
 * Suggests the first of the rules that fits the column, and that keeps its values apart and joining where its
 * constraints need that. What may still go wrong is added to the reason.
 */
export function verdictOf(subject: Subject, reason: string, rules: readonly DataRule[]): Verdict {
  const { column, isKey, constraints } = subject;
  const [isUnique, isJoined] = [constraints.includes('unique'), constraints.includes('joined')];
  const isSafe = (rule: DataRule) =>
    rule === 'null' || ((!isUnique || KEEP_APART.includes(ruleName(rule))) && (!isJoined || followsValue(rule)));
  // unique_phone is the shortest of the rules that keep values apart.
  const spares: DataRule[] = isUnique ? ['hash', 'unique_phone', 'null'] : [];
  const rule =
    [...rules, ...spares]
      .filter(isSafe)
      .concat(rules)
      .find((each) => fits(subject, each)) ?? blank(subject);
  const cautions = [
    isKey && 'it is part of the key, which only a pull can mask',
    !isSafe(rule) && 'this rule may break its unique index or foreign key, and no better one fits',
    constraints.includes('check') && (rule !== 'null' || column.notNull) && 'see that its CHECK allows the new values',
  ];
  return { reason: [reason, ...cautions.filter(Boolean)].join('; '), rule };
}
