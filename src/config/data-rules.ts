import { z } from 'zod/v3';
import { parseParts, type NamePart } from '../catalog/names.js';
import { ConfigError, explain } from '../errors.js';
import { didYouMean } from '../nearest.js';
import { cite } from '../pg/redact.js';
import { isObject, type JsonObject } from './document.js';
import { DURATION, parseDuration } from './duration.js';
import * as kind from './kinds.js';
import { NAMED_RULES, RULE_KEYS, type DataRule } from './rule-types.js';

const key = kind.text.transform(
  kind.checked((text) => {
    if (parseParts(text).length <= 3) return text;
    throw new ConfigError('has more parts than schema.table.column', {
      remedy: 'Put double quotes around a part that holds a dot.',
    });
  }),
);

function isSql(value: unknown): value is string {
  return typeof value === 'string' && value.trim() !== '';
}

function parsePartial(given: unknown): DataRule {
  const { keepStart = 0, keepEnd = 0, ...others } = isObject(given) ? given : { notAnObject: true };
  const isCount = (value: unknown): value is number => Number.isInteger(value) && /^\d{1,6}$/.test(String(value));
  if (isCount(keepStart) && isCount(keepEnd) && Object.keys(others).length === 0)
    return { partial: { keepStart, keepEnd } };
  throw new ConfigError('partial takes keepStart and keepEnd, which are numbers of characters', {
    remedy: 'Write it as { "partial": { "keepStart": 0, "keepEnd": 4 } }.',
  });
}

const LONGEST_SPAN_MS = 36_500 * 86_400_000;

function parseNoise(noise: unknown): DataRule {
  if (typeof noise === 'number' && noise > 0 && noise <= 1) return { noise };
  const span = typeof noise === 'string' ? (parseDuration(noise) ?? 0) : 0;
  if (typeof noise === 'string' && span >= 1000 && span <= LONGEST_SPAN_MS) return { noise };
  throw new ConfigError('noise takes a share above 0 and up to 1, or a span from "1s" to "36500d"', {
    remedy: 'Write 0.1 for a tenth of a number, or "30d" for thirty days.',
  });
}

/** The steps of a path into a JSON document. A step that is a bare `*` stands for every key or element. */
export function parseJsonPath(path: string): NamePart[] {
  const remedy = 'Write it as customer.email or items.*.note, with double quotes around a key that has such signs.';
  const isForeign = ({ text, quoted }: NamePart) => !quoted && text !== '*' && /^\$$|[*[\]]|->/.test(text);
  try {
    const steps = parseParts(path);
    if (!steps.some(isForeign)) return steps;
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
  }
  // A path in another notation would match nothing, and so hide nothing.
  throw new ConfigError(`${cite(path)} is not a path`, { remedy });
}

/** Parses a rule that stands within another, and says where it stands if it is wrong. */
function parseInner(place: string, rule: unknown): DataRule {
  try {
    return parseRule(rule);
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(`${place}: ${explain(error)}`) : error;
  }
}

function parseJson(paths: unknown): DataRule {
  const entries = isObject(paths) ? Object.entries(paths) : [];
  if (entries.length === 0) {
    throw new ConfigError('json takes paths and their rules', {
      remedy: 'Write it as { "json": { "customer.email": "fake_email" } }.',
    });
  }
  for (const [path] of entries) parseJsonPath(path);
  return { json: Object.fromEntries(entries.map(([path, rule]) => [path, parseInner(cite(path), rule)])) };
}

function parseCondition(rule: JsonObject): DataRule {
  if (isSql(rule.when) && Object.keys(rule).sort().join() === 'else,then,when')
    return { when: rule.when, then: parseInner('then', rule.then), else: parseInner('else', rule.else) };
  throw new ConfigError('a condition takes when, then and else, and nothing more', {
    remedy: 'Give SQL for when, and a rule for each of the others. "untouched" lets the value through.',
  });
}

function parseRule(rule: unknown): DataRule {
  if (rule === null) return 'null';
  if (typeof rule === 'string') {
    // pgsync knows random_int by this name too.
    const named = NAMED_RULES.find((name) => name === (rule === 'random_number' ? 'random_int' : rule));
    if (named) return named;
    throw new ConfigError(`${cite(rule)} is not a rule`, {
      remedy: didYouMean(rule, [...NAMED_RULES]) ?? `The rules are ${NAMED_RULES.join(', ')}.`,
    });
  }
  if (isObject(rule) && ['when', 'then', 'else'].some((name) => name in rule)) return parseCondition(rule);
  if (isObject(rule) && Object.keys(rule).length === 1) {
    if ('value' in rule) return { value: rule.value };
    if (isSql(rule.statement)) return { statement: rule.statement };
    if ('partial' in rule) return parsePartial(rule.partial);
    if ('noise' in rule) return parseNoise(rule.noise);
    if ('json' in rule) return parseJson(rule.json);
  }
  throw new ConfigError('is not a rule', {
    remedy: `Give the name of one, or an object with one of ${RULE_KEYS.join(', ')}, such as { "value": … }.`,
  });
}

const rule = z.unknown().transform(kind.checked(parseRule));

const ANY_RULE = { $ref: '#/properties/dataRules/additionalProperties' };
const COUNT = { type: 'integer', minimum: 0 };
const objectWith = (properties: object) => ({ type: 'object', required: Object.keys(properties), properties });

kind.JSON_FORMS.set(rule, {
  anyOf: [
    { enum: [...NAMED_RULES, 'random_number', null] },
    { type: 'object', required: ['value'] },
    objectWith({ statement: { type: 'string' } }),
    objectWith({ partial: { type: 'object', properties: { keepStart: COUNT, keepEnd: COUNT } } }),
    objectWith({ noise: { type: ['number', 'string'], exclusiveMinimum: 0, maximum: 1, pattern: DURATION.source } }),
    objectWith({ json: { type: 'object', additionalProperties: ANY_RULE } }),
    objectWith({ when: { type: 'string' }, then: ANY_RULE, else: ANY_RULE }),
  ],
});

export const dataRules = kind.mapOf(key, rule, 'column names and their rules');
