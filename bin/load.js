// Loads the bundle that tools/bundle.js makes, from V8's bytecode where that fits this Node, and from its text otherwise.
const fs = require('node:fs');
const path = require('node:path');
const v8 = require('node:v8');
const vm = require('node:vm');

// Rows become garbage almost at once. V8 would grow its young heap by 30 MB for them, and be no faster. Later versions
// of Node may not know the flag, and would say so on stderr. It is set here, as bytecode must be saved under it too.
if (Number.parseInt(process.versions.node) <= 22) v8.setFlagsFromString('--semi-space-growth-factor=1');

const BUNDLE = path.join(__dirname, '../dist/bundle');
const loaded = new Map();

function bytecodeOf(file) {
  return `${file}.${process.platform}-${process.arch}-${process.version}.bytecode`;
}

function compile(file) {
  const cachedData = fs.existsSync(bytecodeOf(file)) ? fs.readFileSync(bytecodeOf(file)) : undefined;
  const text = `(function (exports, require, module, __filename) {${fs.readFileSync(file, 'utf8')}\n})`;
  return new vm.Script(text, { filename: file, cachedData });
}

/** Stands in for `require` within the bundle. */
function load(id) {
  if (!id.startsWith('./')) return require(id);
  if (!loaded.has(id)) {
    const [file, part] = [path.join(BUNDLE, id), { exports: {} }];
    loaded.set(id, part);
    compile(file).runInThisContext()(part.exports, load, part, file);
  }
  return loaded.get(id).exports;
}

module.exports = { BUNDLE, bytecodeOf, compile, load };
