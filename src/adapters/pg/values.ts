import { copyPlain, NOT_PLAIN } from '../stand-in/plain-values.js';
import { pg } from './driver-adapter.js';

/** An older pg does not export them. */
const { utils } = pg as { utils?: { prepareValue(value: unknown): unknown } };

/** The values as they are now. pg turns them into text at the call, and we send them later. Throws where pg would fail. */
export function captureValues(values: unknown): unknown {
  return Array.isArray(values) ? values.map(captureValue) : values;
}

function captureValue(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const copy = copyPlain(utils ? utils.prepareValue(value) : value);
  return copy === NOT_PLAIN ? value : copy;
}
