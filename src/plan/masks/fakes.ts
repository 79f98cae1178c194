// Values that look real. A fake depends on the rule, the secret and the raw value alone. Users' copies hold these
// values, so nothing here may change what a value's fake is.
import type { FakeRule } from '../../config/rule-types.js';
import { jsonLiteral, literal } from '../../pg/quote.js';
import { familyOf } from '../casts.js';
import { below, bitsOf, bytesOf, hexOf, secretKey } from './secret.js';
import { textOf, type MaskSite, type Recipe } from './site.js';
import { wordList } from './words.js';

/** SQL for a piece of a fake, and the most characters that it can have. */
type Piece = Pick<Recipe, 'sql' | 'length'>;

/** Draws the pieces of one value's fake. Each draw is independent of those before it. */
class Draws {
  private count = 0;

  constructor(
    private readonly rule: FakeRule,
    private readonly site: MaskSite,
  ) {}

  word(words: readonly string[]): Piece {
    // An element of a jsonb array is found at once, whereas one of a text array is found by walking the array.
    const sql = `(${jsonLiteral(words)} ->> ${this.draw(words.length)}::int)`;
    return { sql, length: Math.max(...words.map(({ length }) => length)) };
  }

  number(least: number, most: number): Piece {
    return { sql: `(${least} + ${this.draw(most - least + 1)})::text`, length: String(most).length };
  }

  /** As many bits as the rule `hash` keeps, from a digest as strong. */
  uniqueDigits(): Piece {
    return { sql: hexOf(`sha256(${secretKey(this.rule)} || ${bytesOf(textOf(this.site.raw))})`, 16), length: 16 };
  }

  /** The server's own hash, twice and under two keys, costs a tenth of SHA-256. A fake shows few of its bits. */
  private draw(limit: number): string {
    const text = `lower(${textOf(this.site.raw)} collate "C")`;
    const key = () => `(select ${bitsOf(secretKey(`${this.rule} ${this.count++}`))})`;
    return below(`hashtextextended(${text}, hashtextextended(${text}, ${key()}) # ${key()})`, limit);
  }
}

interface Fake {
  pieces: (draws: Draws, asNumber: boolean) => (Piece | string)[];
  /** It stands in where the fake happens to be the raw value itself. The pieces can never give it. */
  spare?: string;
  /** The fake fits a number's column too, without its punctuation. */
  digits?: number;
}

const firstName = (draws: Draws) => draws.word(wordList('firstNames'));
const lastName = (draws: Draws) => draws.word(wordList('lastNames'));

const FAKES: Record<FakeRule, Fake> = {
  fake_first_name: { pieces: (draws) => [firstName(draws)], spare: 'Wren' },
  fake_last_name: { pieces: (draws) => [lastName(draws)], spare: 'Thorne' },
  fake_name: { pieces: (draws) => [firstName(draws), ' ', lastName(draws)], spare: 'Wren Thorne' },
  fake_email: {
    pieces: (draws) => {
      const names = wordList('firstNames').map((name) => name.toLowerCase());
      return [draws.word(names), '.', draws.uniqueDigits(), '@example.org'];
    },
  },
  // In North America, 555-0100 to 555-0199 are kept for fiction, so these numbers ring nobody.
  fake_phone: {
    pieces: (draws, asNumber) => [draws.number(201, 989), asNumber ? '5550' : '-555-0', draws.number(100, 199)],
    spare: '2005550100',
    digits: 10,
  },
  fake_street: {
    pieces: (draws) => [draws.number(1, 9999), ' ', lastName(draws), ' ', draws.word(wordList('streetKinds'))],
    spare: '1 Thorne Way',
  },
  fake_city: { pieces: (draws) => [lastName(draws), draws.word(wordList('cityEndings'))], spare: 'Thorneton' },
  fake_postcode: { pieces: (draws) => [draws.number(10_000, 99_998)], spare: '99999', digits: 5 },
  fake_company: {
    pieces: (draws) => [lastName(draws), '-', lastName(draws), ' ', draws.word(wordList('companyKinds'))],
    spare: 'Thorne Group',
  },
  fake_text: {
    pieces: (draws) => [draws.word(wordList('openings')), ' ', draws.word(wordList('endings')), '.'],
    spare: 'Lorem ipsum.',
  },
};

export function fakeRecipe(rule: FakeRule, site: MaskSite): Recipe {
  const { pieces, spare, digits } = FAKES[rule];
  const drawn = pieces(new Draws(rule, site), familyOf(site.type) !== 'text');
  const fake = drawn.map((piece) => (typeof piece === 'string' ? literal(piece) : piece.sql)).join(' || ');
  const raw = `${site.raw.sql}::text collate "C"`;
  const orSpare = `coalesce(nullif(${fake}, ${raw}), case when ${raw} is not null then ${literal(spare ?? '')} end)`;
  return {
    sql: spare === undefined ? fake : orSpare,
    fits: digits === undefined ? [] : ['integer', 'number'],
    length: drawn.reduce((sum, { length }) => sum + length, 0),
    digits,
  };
}
