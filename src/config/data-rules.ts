import { z } from 'zod/v3';
import { parseParts } from '../catalog/names.js';
import { ConfigError } from '../errors.js';
import { didYouMean } from '../nearest.js';
import { cite } from '../pg/redact.js';
import { NAMED_RULES, type DataRule } from './config.js';
import { isObject } from './document.js';
import * as kind from './kinds.js';

const key = kind.text.transform(
  kind.checked((text) => {
    if (parseParts(text).length <= 3) return text;
    throw new ConfigError('has more parts than schema.table.column', {
      remedy: 'Put double quotes around a part that holds a dot.',
    });
  }),
);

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
  if (isObject(rule) && Object.keys(rule).length === 1) {
    if ('value' in rule) return { value: rule.value };
    if (typeof rule.statement === 'string' && rule.statement.trim() !== '') return { statement: rule.statement };
  }
  throw new ConfigError('is not a rule', { remedy: 'Give the name of one, { "value": … } or { "statement": "SQL" }.' });
}

const rule = z.unknown().transform(kind.checked(parseRule));

kind.JSON_FORMS.set(rule, {
  anyOf: [
    { enum: [...NAMED_RULES, 'random_number', null] },
    { type: 'object', required: ['value'] },
    { type: 'object', required: ['statement'], properties: { statement: { type: 'string' } } },
  ],
});

export const dataRules = kind.mapOf(key, rule, 'column names and their rules');
