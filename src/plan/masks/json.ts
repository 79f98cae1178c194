// Masks paths within a JSON document. The SQL takes apart only the objects and arrays that a path leads through.
import { isWild, type NamePart } from '../../catalog/names.js';
import { parseJsonPath } from '../../config/data-rules.js';
import type { DataRule, NamedRule } from '../../config/rule-types.js';
import { SslrError } from '../../errors.js';
import { jsonLiteral, literal } from '../../pg/quote.js';
import { castTo, familyOf } from '../casts.js';
import type { MaskSite, RawValue } from './site.js';
import { userSql } from './user-sql.js';

interface Path {
  /** The steps that are still to be taken. */
  steps: NamePart[];
  rule: DataRule;
}

/** Gives the SQL for a rule at a site. */
type Express = (rule: DataRule, site: MaskSite) => string;

/** These rules give a JSON number in place of a whole number, as they would in a bigint column. */
const KEEP_NUMBERS: DataRule[] = [
  'hash',
  'random_int',
  'unique_phone',
  'fake_phone',
  'fake_postcode',
] satisfies NamedRule[];

/** A document that was encoded twice is a string, in which no path can be found. So it is hidden whole. */
const ENCODED_JSON = String.raw`^\s*[\[{]\s*[\[{"]`;

const A_DAY = '(?!0000)[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])';
const A_TIME = '[T ][0-9:.]+ ?(Z|UTC|[-+][0-9:]+)?';

function pathsOf(rules: Record<string, DataRule>): Path[] {
  return Object.entries(rules).map(([path, rule]) => ({ steps: parseJsonPath(path), rule }));
}

/** Each method gives SQL of type jsonb for a masked `value`, which is SQL of type jsonb too. */
class DocumentMask {
  private aliases = 0;

  constructor(
    private readonly site: MaskSite,
    private readonly express: Express,
  ) {}

  /** A rule for a whole object holds for all that is in it. `untouched` yields only to the paths before it. */
  at(value: string, paths: readonly Path[], name: string): string {
    const ending = paths.find(({ steps }) => steps.length === 0);
    if (ending && ending.rule !== 'untouched') return this.replaced(value, ending.rule, name);
    const deeper = ending ? paths.slice(0, paths.indexOf(ending)) : paths;
    return deeper.length === 0 ? value : this.rebuilt(value, deeper, name);
  }

  private rebuilt(value: string, paths: readonly Path[], name: string): string {
    const member = `sslr_member${this.aliases++}`;
    const heads = paths.flatMap(({ steps }) => steps.slice(0, 1));
    const keys = [...new Set(heads.filter((head) => !isWild(head)).map(({ text }) => text))];
    const under = (key: string | undefined) => {
      const matching = paths.filter(({ steps: [head] }) => head && (isWild(head) || head.text === key));
      const rest = matching.map(({ steps, rule }) => ({ steps: steps.slice(1), rule }));
      return this.at(`${member}.sslr_value`, rest, `${name}.${key ?? '*'}`);
    };
    const cases = keys.map((key) => `when ${literal(key)} then ${under(key)}`).join(' ');
    const masked = keys.length === 0 ? under(undefined) : `case sslr_key ${cases} else ${under(undefined)} end`;
    const ifIs = (type: string) => `case when jsonb_typeof(${value}) = '${type}' then ${value} end`;
    // The names here begin with sslr_, so that a `statement` or a `when` still finds the row's own columns.
    return `case when jsonb_typeof(${value}) in ('object', 'array') then (
      select case jsonb_typeof(${value}) when 'object' then coalesce(jsonb_object_agg(sslr_key, sslr_masked), '{}')
        else coalesce(jsonb_agg(sslr_masked order by sslr_place), '[]') end
      from (
        select sslr_key, sslr_place, ${masked} as sslr_masked from (
          select *, 0 from jsonb_each(${ifIs('object')})
          union all
          select (sslr_n - 1)::text, sslr_element, sslr_n
          from jsonb_array_elements(${ifIs('array')}) with ordinality sslr_elements(sslr_element, sslr_n)
        ) ${member}(sslr_key, sslr_value, sslr_place) offset 0) sslr_members)
      when ${value} #>> '{}' ~ ${literal(ENCODED_JSON)} then 'null' else ${value} end`;
  }

  private replaced(value: string, rule: DataRule, name: string): string {
    if (rule === 'untouched') return value;
    if (rule === 'null') return `'null'::jsonb`;
    if (typeof rule !== 'string') {
      if ('value' in rule) return jsonLiteral(rule.value);
      if ('statement' in rule) return `coalesce(to_jsonb((select ${userSql(rule.statement)})), 'null')`;
      if ('json' in rule) return this.at(value, pathsOf(rule.json), name);
      if ('when' in rule) {
        const [yes, no] = [rule.then, rule.else].map((each) => this.replaced(value, each, name));
        return `case when ${userSql(rule.when)} then ${yes} else ${no} end`;
      }
    }
    return `coalesce(case ${this.scalarCases(value, rule, name).join(' ')} end, 'null')`;
  }

  /** The WHEN clauses for the values that the rule can take. Any other value becomes null. */
  private scalarCases(value: string, rule: DataRule, name: string): string[] {
    const text = `(${value} #>> '{}')`;
    const as = (type: string, sql: string) =>
      `(${this.express(rule, { ...this.site, raw: { name, sql, type }, type, notNull: false })})`;
    const [isNumber, matches] = [`jsonb_typeof(${value}) = 'number'`, (form: string) => `${text} ~ '^${form}$'`];
    if (typeof rule === 'string' || !('noise' in rule)) {
      const whole = `when ${isNumber} and ${matches('-?[0-9]{1,18}')} then to_jsonb(`;
      const numbers = KEEP_NUMBERS.includes(rule) ? [`${whole}${as('bigint', `${text}::int8`)})`] : [];
      return [...numbers, `when ${text} is not null then to_jsonb(${as('text', text)})`];
    }
    if (typeof rule.noise === 'number') {
      const moved = as('numeric', `${text}::numeric`);
      const isDigits = matches('-?[0-9]{1,30}([.][0-9]{1,30})?');
      return [`when ${isNumber} then to_jsonb(${moved})`, `when ${isDigits} then to_jsonb(${moved}::text)`];
    }
    // A cast would raise on the 30th of February.
    const field = (start: number, length: number) => `substr(${text}, ${start}, ${length})::int`;
    const day = as('date', `(make_date(${field(1, 4)}, ${field(6, 2)}, 1) + ${field(9, 2)} - 1)`);
    return [`when ${matches(`${A_DAY}(${A_TIME})?`)} then to_jsonb(${day}::text || substr(${text}, 11))`];
  }
}

/** A json value may hold \u0000 or half a surrogate pair, on which a cast to jsonb would raise. These are dropped. */
export function asJsonb({ sql, type }: RawValue): string {
  if (type === 'jsonb') return `${sql}::jsonb`;
  const escapes = String.raw`(\\\\)|(\\ud[89ab]..\\ud[c-f]..)|\\u0000|\\ud[89a-f]..`;
  return `regexp_replace(${sql}::text collate "C", ${literal(escapes)}, ${literal(String.raw`\1\2`)}, 'gi')::jsonb`;
}

export function jsonExpression(rules: Record<string, DataRule>, site: MaskSite, express: Express): string {
  const { raw, type } = site;
  if (!/^jsonb?$/.test(raw.type)) throw new SslrError(`it needs a json or jsonb column, and not ${raw.type}`);
  if (!/^jsonb?$/.test(type) && familyOf(type) !== 'text')
    throw new SslrError(`it does not give a value of type ${type}`);
  const masked = new DocumentMask(site, express).at('sslr_document', pathsOf(rules), raw.name);
  return castTo(`select ${masked} from (select ${asJsonb(raw)} offset 0) sslr_row(sslr_document)`, type);
}
