// Patterns that the source counts in a sample. Only the counts come back.
import { jsonLiteral, literal } from '../../pg/quote.js';
import { wordList } from '../../plan/masks/words.js';
import { isChecksum, KINDS, type Kind } from './kinds.js';

interface Pattern {
  kind: Kind;
  /** SQL that holds for a text `v` of this kind. */
  test: string;
  /** The least share of the values that must pass. One value is enough where this is 0. */
  share: number;
  /** Checksums pass too. */
  isVague?: true;
}

const is = (form: string) => `v ~* ${literal(`^\\s*(${form})\\s*$`)}`;
const has = (form: string) => `v ~* ${literal(form)}`;

const EMAIL = String.raw`[^@\s<>,;:/"]+@(?!\dx\.)([^@\s<>,;:/".]+\.)+[a-z]{2,}`;
const SIGNED = String.raw`eyJ[\w-]+\.[\w-]+\.[\w-]*|\$(2[aby]|argon2\w*|scrypt)\$\S+|pbkdf2\w*\$\S+|([sr]k_(live|test)|gh[opsu]|github_pat)_\w{12,}|xox[abpr]-\S+|AKIA[0-9A-Z]{16}`;
const STREETS =
  'street|st|avenue|ave|road|rd|lane|ln|drive|dr|boulevard|blvd|way|court|ct|place|square|parkway|terrace';
const DIGITS = `regexp_replace(v, '[^0-9]', '', 'g')`;

/** A card's last digit makes this sum a multiple of ten. */
const LUHN = `(select sum(case when place % 2 = 0 then digit::int * 2 / 10 + digit::int * 2 % 10 else digit::int end) % 10 = 0
  from unnest(string_to_array(reverse(${DIGITS}), null)) with ordinality d(digit, place))`;

/** The first pattern that enough values pass wins. */
function patterns(): Pattern[] {
  const firstNames = jsonLiteral(Object.fromEntries(wordList('firstNames').map((name) => [name, 0])));
  const notAPhone = String.raw`\d{4}[-.]\d\d?[-.]\d\d?.*|\d\d?[-.]\d\d?[-.]\d{4}.*|\d+\.\d+|\d{5}-\d{3,4}|97[89].*`;
  return [
    { kind: KINDS.email, test: is(EMAIL), share: 0.3 },
    { kind: KINDS.card, test: `case when ${is(String.raw`[2-6](\d[ -]?){12,18}`)} then ${LUHN} end`, share: 0.5 },
    { kind: KINDS.card, test: `v ~ '^[A-Z]{2}[0-9]{2}( ?[0-9A-Z]{4}){3,7}( ?[0-9A-Z]{1,3})?$'`, share: 0.5 },
    { kind: KINDS.identity, test: is(String.raw`\d{3}-\d\d-\d{4}`), share: 0.3 },
    { kind: KINDS.ip, test: is(String.raw`\d{1,3}(\.\d{1,3}){3}`), share: 0.5 },
    {
      kind: KINDS.phone,
      test: `${is(String.raw`\+[\d ().-]+|\(?\d+\)?([ .-]+\(?\d+\)?)+`)} and not ${is(notAPhone)} and length(${DIGITS}) between 7 and 15`,
      share: 0.3,
    },
    { kind: KINDS.token, test: is(SIGNED), share: 0.1 },
    {
      kind: KINDS.street,
      test: `length(v) < 150 and ${has(String.raw`^\d+\w?,? .*\m(${STREETS})\M|(strasse|straße|weg|gasse|gatan) \d|\m(rue|rua|calle) .*\d|^\d+,? rue `)}`,
      share: 0.3,
    },
    {
      kind: KINDS.name,
      test: `v ~ '^[A-Z][a-z]+( [A-Z][^ 0-9]*){1,2}$' and ${firstNames} ? split_part(v, ' ', 1)`,
      share: 0.25,
    },
    {
      kind: KINDS.token,
      test: `v ~ '^[A-Za-z0-9_+=-]{32,}$' and v ~ '[0-9].*[a-zA-Z].*[0-9]' and v !~ '-.*-.*-'`,
      share: 0.5,
      isVague: true,
    },
    {
      kind: KINDS.prose,
      test: has(
        String.raw`${EMAIL}|\m(${SIGNED})|(?<![\w.-])(\+\d[\d ()-]{8,}\d|\(?\d{3}\)?[ .-]\d{3}[ .-]\d{4}|\d{4}([ -]\d{4}){3})(?![\w-])`,
      ),
      share: 0,
    },
  ];
}

/** What the source counts of one column or path. */
export interface Counted {
  /** How many values were neither NULL nor empty. */
  values: number;
  /** How many passed each pattern. */
  hits: number[];
}

/** The aggregates that make a `Counted` of the texts `v`. */
export function countPatterns(): string {
  const hits = patterns().map(({ test }) => `count(*) filter (where ${test})`);
  return `count(*) filter (where v <> '')::int as values, to_json(array[${hits.join(', ')}]) as hits`;
}

/** The kind that the counts point to, with the count that does. */
export function kindByPattern(name: string, { values, hits }: Counted): { kind: Kind; count: number } | undefined {
  return patterns()
    .map((pattern, at) => ({ ...pattern, count: hits[at] ?? 0 }))
    .find(({ count, share, isVague }) => count > 0 && count >= share * values && !(isVague && isChecksum(name)));
}
