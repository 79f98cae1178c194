import { z } from 'zod/v3';
import { JSON_FORMS } from './kinds.js';
import { SETTINGS } from './settings.js';

const COMMENT_KEYS = { '^/\\*': { description: 'A comment.' } };

function orNull(form: object): object {
  return 'type' in form ? { ...form, type: [form.type, 'null'].flat() } : form;
}

function objectForm(properties: Record<string, object>, required: string[] = []): object {
  const fixed = { type: 'object', properties, patternProperties: COMMENT_KEYS, additionalProperties: false };
  return required.length > 0 ? { ...fixed, required } : fixed;
}

function ownForm(kind: z.ZodTypeAny): object {
  if (kind instanceof z.ZodEffects) return formOf(kind.innerType() as z.ZodTypeAny);
  if (kind instanceof z.ZodOptional) return formOf(kind.unwrap() as z.ZodTypeAny);
  if (kind instanceof z.ZodDefault) {
    return { ...formOf(kind.removeDefault() as z.ZodTypeAny), default: kind._def.defaultValue() as unknown };
  }
  if (kind instanceof z.ZodString) return { type: 'string' };
  if (kind instanceof z.ZodBoolean) return { type: 'boolean' };
  if (kind instanceof z.ZodNumber) {
    const [minimum, maximum] = [kind.minValue ?? undefined, kind.maxValue ?? undefined];
    return { type: kind.isInt ? 'integer' : 'number', minimum, maximum };
  }
  if (kind instanceof z.ZodArray) return { type: 'array', items: formOf(kind.element as z.ZodTypeAny) };
  if (kind instanceof z.ZodMap) {
    const additionalProperties = formOf(kind.valueSchema as z.ZodTypeAny);
    return { type: 'object', patternProperties: COMMENT_KEYS, additionalProperties };
  }
  if (kind instanceof z.ZodObject) {
    const fields = Object.entries(kind.shape as z.ZodRawShape);
    const required = fields.filter(([, field]) => !field.isOptional()).map(([key]) => key);
    const forms = fields.map(([key, field]) => [key, required.includes(key) ? formOf(field) : orNull(formOf(field))]);
    return objectForm(Object.fromEntries(forms) as Record<string, object>, required);
  }
  throw new Error(`A ${kind.constructor.name} needs an entry in JSON_FORMS`);
}

function formOf(kind: z.ZodTypeAny): object {
  const form = JSON_FORMS.get(kind) ?? ownForm(kind);
  return kind.description === undefined ? form : { description: kind.description, ...form };
}

/** The content of sslr.schema.json, by which editors complete and check a config. */
export function jsonSchema(): object {
  const properties: Record<string, object> = { $schema: { type: 'string' } };
  for (const [key, { kind, about, default: usual, example }] of Object.entries(SETTINGS)) {
    const examples = example === undefined ? undefined : [example];
    properties[key] = { description: about, ...orNull(formOf(kind)), default: usual, examples };
  }
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'sslr config',
    allowComments: true,
    allowTrailingCommas: true,
    ...objectForm(properties),
  };
}
