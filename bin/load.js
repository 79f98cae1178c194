// Loads the bundle that tools/bundle.js makes, from V8's bytecode where that fits this Node, and from its text
// otherwise.
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const v8 = require('node:v8');
const vm = require('node:vm');

require('./heap.js');

const BUNDLE = path.join(__dirname, '../dist/bundle');
const loaded = new Map();

function bytecodeOf(file) {
  return `${file}.${process.platform}-${process.arch}-${process.version}.bytecode`;
}

/**
 * V8 crashes on damaged bytecode, and would run that of another text of the same length. So the file starts with this.
 */
function checksum(text, bytecode) {
  return createHash('sha256').update(text).update(bytecode).digest();
}

function compile(file) {
  const text = fs.readFileSync(file);
  const saved = fs.existsSync(bytecodeOf(file)) ? fs.readFileSync(bytecodeOf(file)) : Buffer.alloc(0);
  const bytecode = saved.subarray(32);
  const cachedData = checksum(text, bytecode).equals(saved.subarray(0, 32)) ? bytecode : undefined;
  const wrapped = `(function (exports, require, module, __filename) {${text.toString()}\n})`;
  return new vm.Script(wrapped, { filename: file, cachedData });
}

/** For the build. V8 compiles a function only when it is first called, unless it is told otherwise. */
function saveBytecode(file) {
  v8.setFlagsFromString('--no-lazy');
  const script = compile(file);
  // V8 accepts bytecode only under the flags that it was saved with.
  v8.setFlagsFromString('--lazy');
  const bytecode = script.createCachedData();
  fs.writeFileSync(bytecodeOf(file), Buffer.concat([checksum(fs.readFileSync(file), bytecode), bytecode]));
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

module.exports = { BUNDLE, load, saveBytecode };
