// Lag and load with probes, at fifty times the usual rows.
import { measurePlain, plainFigures, SMALL_ROWS } from './probes.js';

export async function measure(lab) {
  const rows = lab.rows * 50;
  const small = await measurePlain(lab, SMALL_ROWS);
  return plainFigures(await measurePlain(lab, rows), small, rows);
}
