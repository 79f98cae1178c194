// The door for a cutover's last syncs, which cost what has changed and not what there is.
export { mayHaveChanged, readExactCounters } from './exact-counters.js';
export { canBeTracked, canHoldSnapshots, isLarge, Tracker, type TrackerAids } from './tracker.js';
export { findVisibilityMap, type VisibilityMap } from './visibility-map.js';
