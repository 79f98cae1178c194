import { createRequire } from 'node:module';

type ListName = 'firstNames' | 'lastNames' | 'streetKinds' | 'cityEndings' | 'companyKinds' | 'openings' | 'endings';

/** A list that tools/word-lists.js has taken from @faker-js/faker. The lists are loaded when the first is needed. */
export function wordList(name: ListName): readonly string[] {
  return (createRequire(import.meta.url)('./word-lists.json') as Record<ListName, string[]>)[name];
}
