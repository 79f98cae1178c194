// The door for large objects, which belong to no table.
export { checkLargeObjects, LARGE_OBJECTS, passLargeObjects, seesPages, wantsLargeObjects } from './pass.js';
