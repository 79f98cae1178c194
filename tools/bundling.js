// What the bundle and the single executable have in common.
import fs from 'node:fs';
import path from 'node:path';

/** The source puts off loading a library by `createRequire`. The bundler can follow only a plain `require`. */
const followRequires = {
  name: 'follow-requires',
  transform: (code) => code.replaceAll('createRequire(import.meta.url)(', 'require('),
};

export const INPUT = {
  input: 'dist/cli/main.js',
  platform: 'node',
  plugins: [followRequires],
  // jsonc-parser's main file finds its parts in a way that no bundler can follow.
  resolve: { alias: { 'jsonc-parser': 'jsonc-parser/lib/esm/main.js' } },
};

export const OUTPUT = { comments: false, format: 'cjs', strict: true, dynamicImportInCjs: false };

/** The licences of the libraries that went into these chunks, and of the one that the fakes' words are from. */
export function licencesOf(chunks) {
  const libraries = chunks.flatMap(({ moduleIds }) =>
    moduleIds.flatMap((id) => /.*node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(id)?.[0] ?? []),
  );
  const notices = [...new Set([...libraries.sort(), 'node_modules/@faker-js/faker'])].map((dir) => {
    const { name, version, license } = JSON.parse(fs.readFileSync(path.join(dir, 'package.json'), 'utf8'));
    const text = fs.readdirSync(dir).find((each) => /licen[cs]e/i.test(each));
    return `${name} ${version} (${license})\n\n${text ? fs.readFileSync(path.join(dir, text), 'utf8') : ''}`;
  });
  return notices.join('\n\n');
}
