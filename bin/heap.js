const v8 = require('node:v8');

// Rows become garbage almost at once. V8 would grow its young heap by 30 MB for them, and be no faster. It would also
// let the old heap grow to four times what is in use, which matters with thousands of tables. Later versions of Node
// may not know the flags, and would say so on stderr. Bytecode must be saved under these flags too.
if (Number.parseInt(process.versions.node) <= 22)
  v8.setFlagsFromString('--semi-space-growth-factor=1 --heap-growing-percent=20');
