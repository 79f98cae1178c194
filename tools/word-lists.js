// Takes the words of the fake_ rules from @faker-js/faker, so that sslr need not load that library.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { en } from '@faker-js/faker';

/** A word's place in its list decides who gets it. So the lists must never change, whatever the library's version. */
const CHECKSUM = 'ad7e3afaaf45ad6f6c999ad6ccce8c49706fc1da5573d7f6af56a0749f243144';

/** Keeps the plain words of at most `longest` letters, and of those at most `most`, spread over the alphabet. */
function choose(words, longest, most = Infinity) {
  const plain = [...new Set(words)].filter((word) => /^[A-Za-z]{3,}$/.test(word) && word.length <= longest).sort();
  const count = Math.min(most, plain.length);
  return Array.from({ length: count }, (_, n) => plain[Math.floor((n * plain.length) / count)]);
}

const { person, location, company, lorem } = en;
const latin = choose(lorem.word, 7, 600);
const phrases = latin
  .slice(0, 200)
  .map((word, n) => [word, latin[200 + ((n * 7) % 200)], latin[399 + ((n * 3) % 190)]]);

const lists = JSON.stringify({
  firstNames: choose(Object.values(person.first_name).flat(), 10, 1000),
  lastNames: choose(person.last_name.generic, 10),
  streetKinds: choose(location.street_suffix, 8),
  cityEndings: choose(location.city_suffix, 7),
  companyKinds: company.legal_entity_type,
  openings: phrases.map(([a, b, c]) => `${b[0].toUpperCase()}${b.slice(1)} ${a} ${c}`),
  endings: phrases.map(([a, b, c]) => `${c} ${b} ${a}`),
});

const checksum = createHash('sha256').update(lists).digest('hex');
if (checksum !== CHECKSUM) {
  throw new Error(
    `The word lists have changed (${checksum}), and so would every fake. Restore faker's pinned version.`,
  );
}
fs.writeFileSync('dist/plan/masks/word-lists.json', lists);
fs.copyFileSync('node_modules/@faker-js/faker/LICENSE', 'dist/plan/masks/word-lists.LICENSE.txt');
