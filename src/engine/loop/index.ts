// The door for running a task over all tables: once, or cycle after cycle.
export { followLargeObjects, syncTask } from './cycle.js';
export { Ledger } from './ledger.js';
export { Loop, type Task } from './loop.js';
