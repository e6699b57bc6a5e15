import type { PoolLimits } from '../settings.js';
import type { Fields } from '../validation/fields.js';
import { type Reader, timerMs, wholeNumber } from '../validation/readers.js';

/** Twelve days, which leaves room to add to it before a timer overflows. */
const NO_TIME_LIMIT_MS = 2 ** 30;
/** About when the operating system gives up on an address that does not answer. */
const LONGEST_CONNECT_MS = 120_000;
/** More than a server allows. */
const NO_SIZE_LIMIT = 10_000;

/** To the drivers, 0 means no limit. */
function zeroAs(unlimited: number, reader: Reader<number>): Reader<number> {
  return (value, place) => {
    const read = reader(value, place);
    return read === 0 ? unlimited : read;
  };
}

export const LIMIT_FIELDS: Fields<PoolLimits> = {
  min: wholeNumber(0),
  max: wholeNumber(1),
  idleTimeoutMs: zeroAs(NO_TIME_LIMIT_MS, timerMs(0)),
  maxLifetimeMs: zeroAs(NO_TIME_LIMIT_MS, timerMs(0)),
  connectTimeoutMs: zeroAs(LONGEST_CONNECT_MS, timerMs(0)),
  acquireTimeoutMs: zeroAs(NO_TIME_LIMIT_MS, timerMs(0)),
  maxWaiting: wholeNumber(0),
  heldWarningMs: timerMs(0),
};

export const readPoolSize: Reader<number> = zeroAs(NO_SIZE_LIMIT, wholeNumber(0));

export function inSeconds(readMs: Reader<number>): Reader<number> {
  return (value, place) => {
    const seconds = wholeNumber(0, 2_147_483)(value, place);
    return seconds === undefined ? undefined : readMs(seconds * 1000, place);
  };
}
