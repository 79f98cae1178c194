// The door for tables that a continuous run probes, and scans range by range.
export { readCounters, readLeafCounters, type Counters } from './counters.js';
export { findProbe } from './probe.js';
export { Prober } from './prober.js';
