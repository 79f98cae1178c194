export const FAKE_RULES = [
  ...(['fake_first_name', 'fake_last_name', 'fake_name', 'fake_email', 'fake_phone'] as const),
  ...(['fake_street', 'fake_city', 'fake_postcode', 'fake_company', 'fake_text'] as const),
] as const;

export const NAMED_RULES = [
  ...FAKE_RULES,
  ...(['unique_email', 'unique_phone', 'unique_secret', 'hash', 'null', 'untouched'] as const),
  ...(['random_letter', 'random_int', 'random_string', 'random_date', 'random_time', 'random_ip'] as const),
] as const;

/** The keys by which a rule that is an object is known. */
export const RULE_KEYS = ['value', 'statement', 'partial', 'noise', 'json', 'when'] as const;

export type FakeRule = (typeof FAKE_RULES)[number];
export type NamedRule = (typeof NAMED_RULES)[number];

/** A checked rule. It has the form that a config gives it, so it can be written back as it is. */
export type DataRule =
  | NamedRule
  | { value: unknown }
  | { statement: string }
  | { partial: { keepStart: number; keepEnd: number } }
  /** A share of a number, or a duration such as "30d". */
  | { noise: number | string }
  | { json: Record<string, DataRule> }
  | { when: string; then: DataRule; else: DataRule };

export function ruleName(rule: DataRule): string {
  return typeof rule === 'string' ? rule : (RULE_KEYS.find((key) => key in rule) ?? '');
}

export function isFake(rule: DataRule): rule is FakeRule {
  return FAKE_RULES.some((name) => name === rule);
}

/** The rule, and all the rules that it holds. */
export function rulesIn(rule: DataRule): DataRule[] {
  if (typeof rule === 'string') return [rule];
  const inner = 'json' in rule ? Object.values(rule.json) : 'when' in rule ? [rule.then, rule.else] : [];
  return [rule, ...inner.flatMap(rulesIn)];
}

/** Whether the rule cannot do without `maskSecret`. */
export function needsSecret(rule: DataRule): boolean {
  return rulesIn(rule).some((each) => each === 'hash' || isFake(each));
}

export function hasNoise(rule: DataRule): boolean {
  return rulesIn(rule).some((each) => ruleName(each) === 'noise');
}

/** Whether the rule gives equal values the same mask in every table, so that they still join. */
export function followsValue(rule: DataRule): boolean {
  return !rulesIn(rule).some((each) => /^(unique|random)_/.test(ruleName(each)));
}
