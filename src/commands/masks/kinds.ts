// The kinds of personal value that `sslr masks` knows, with the names that give them away and the rules that hide them.
import type { DataRule } from '../../config/rule-types.js';
import { familyOf, type Family } from '../../plan/casts.js';

export interface Kind {
  /** What such values are, for a reason. */
  what: string;
  /** The rules for it, the best first. */
  rules: DataRule[];
  /** Words of a column's name, in lower case and joined by underscores. */
  name?: RegExp;
  /** Words that count only in a table of people. */
  nameOfPerson?: RegExp;
  /** The kinds of type besides text that such a name counts for. */
  types?: Family[];
}

const words = (choices: string) => new RegExp(`(^|_)(${choices})(s|es)?(_|$)`);
const lastDigits = { partial: { keepStart: 0, keepEnd: 4 } };

/** The first kind whose name matches wins, so that `email_token` is a token and `ip_address` is no street. */
export const KINDS = {
  token: {
    what: 'passwords or tokens',
    rules: ['hash', 'unique_secret'],
    name: words(
      'pass_?(word|wd|code|phrase)|pwd|secret|token|jwt|t?otp|salt|encrypted|ciphertext|(api|access|private|session|auth)_?key|session_id',
    ),
    types: ['bytea', 'uuid'],
  },
  ip: {
    what: 'network addresses',
    rules: ['random_ip', 'hash'],
    name: words('ip|ip_?addr(ess)?|ipv|remote_addr|mac_address'),
  },
  email: {
    what: 'mail addresses',
    rules: ['fake_email', 'unique_email', 'hash'],
    name: words('e_?mail|mail_addr(ess)?|^mail$'),
  },
  card: {
    what: 'card or account numbers',
    rules: [lastDigits, 'hash'],
    name: words('(card|cc|account|acct|routing)_?(number|num|no|nr)|credit_?card|^pan$|iban|cvv|cvc|bank_account'),
    types: ['integer', 'number'],
  },
  identity: {
    what: 'identity numbers',
    rules: ['hash', { partial: { keepStart: 0, keepEnd: 0 } }],
    name: words('ssn|social_security|passport|(national|tax)_(id|number)|drivers?_licen[cs]e'),
    types: ['integer', 'number'],
  },
  phone: {
    what: 'phone numbers',
    rules: ['fake_phone', 'hash', 'unique_phone'],
    name: words('(tele|cell|mobile)?phone(number)?|mobile|tel|fax|msisdn'),
    types: ['integer', 'number'],
  },
  firstName: {
    what: 'first names',
    rules: ['fake_first_name', 'hash'],
    name: words('(first|given|middle|fore|nick|f)_?name'),
  },
  lastName: { what: 'last names', rules: ['fake_last_name', 'hash'], name: words('(last|family|maiden|sur|l)_?name') },
  login: {
    what: 'login names',
    rules: ['hash'],
    name: words('user_?name|screen_name|^login$'),
    nameOfPerson: /^(slug|handle)$/,
  },
  name: {
    what: "people's names",
    rules: ['fake_name', 'hash'],
    name: words(
      '(full|real|legal|customer|client|contact|employee|patient|person|recipient|(card|account)?_?holder|billing|shipping)_?name',
    ),
    nameOfPerson: /^(display_)?name$/,
  },
  postcode: {
    what: 'postcodes',
    rules: ['fake_postcode'],
    name: words('zip(_?code)?|post(al)?_?code|postal$'),
    types: ['integer', 'number'],
  },
  city: { what: 'cities', rules: ['fake_city'], name: words('city|town|birth_?place|place_of_birth') },
  street: { what: 'street addresses', rules: ['fake_street', 'hash'], name: words('street|address|addr') },
  company: { what: 'employers', rules: ['fake_company'], nameOfPerson: words('company|employer') },
  birth: {
    what: 'birth dates',
    rules: [{ noise: '365d' }, 'random_date', { noise: 0.002 }],
    name: words('birth|birth_?(day|date)|dob|born'),
    types: ['date', 'timestamp', 'integer'],
  },
  place: {
    what: 'coordinates',
    rules: [{ noise: 0.01 }],
    name: words('lat|latitude|lng|lon|longitude'),
    types: ['number'],
  },
  pay: { what: 'salaries', rules: [{ noise: 0.2 }], name: words('salary|wage'), types: ['integer', 'number'] },
  prose: { what: 'texts with a mail address, a phone or card number or a token', rules: ['fake_text', 'hash'] },
} satisfies Record<string, Kind>;

const PEOPLE = words(
  'user|customer|client|person|people|employee|staff|member|contact|patient|student|subscriber|lead|profile|guest|recipient|owner',
);

/** A name that ends so is about a personal value, and holds none. */
const ABOUT_IT =
  /_(type|kind|status|state|country|count|format|template|provider|verified|confirmed|enabled|at|on|id|subject|version|length|file|url|used)$/;

/** The name in lower case, with an underscore between its words, and without its digits. */
function wordsOf(name: string): string {
  return name
    .replace(/(?<=[a-z])(?=[A-Z])/g, '_')
    .toLowerCase()
    .split(/[^a-z]+/)
    .filter(Boolean)
    .join('_');
}

/** `owner` is the name of the table, or of the JSON object, that has the column or key. */
export function kindByName(name: string, owner: string, type: string): Kind | undefined {
  const [spelled, family] = [wordsOf(name), familyOf(type.replace(/\[\]$/, ''))];
  const isOfPeople = PEOPLE.test(wordsOf(owner).split('_').at(-1) ?? '');
  if (ABOUT_IT.test(spelled) && !/(national|tax|session)_id$|born_(at|on)$/.test(spelled)) return undefined;
  return Object.values<Kind>(KINDS).find(
    (kind) =>
      (family === 'text' || kind.types?.includes(family)) &&
      (kind.name?.test(spelled) === true || (isOfPeople && kind.nameOfPerson?.test(spelled))),
  );
}

export function kindByType(type: string): Kind | undefined {
  return /^(inet|cidr|macaddr8?)(\[\])?$/.test(type) ? KINDS.ip : undefined;
}

/** Random digits in a column of this name are a checksum or an identifier, and no secret. */
export function isChecksum(name: string): boolean {
  return words('sha|md|checksum|digest|etag|hash|commit|revision|fingerprint|id|uuid|guid|ref').test(wordsOf(name));
}
