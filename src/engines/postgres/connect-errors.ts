import type { Engine } from '../engine.js';
import { isNetworkError } from '../socket.js';
import { sqlState } from './errors.js';

/** PgBouncer gives all of its own errors this state, so only their text tells them apart. */
const POOLER_ERROR = '08P01';
const POOLER_IS_FULL =
  /no more connections allowed|query_wait_timeout|too many (clients|connections)|slots are reserved/i;
const POOLER_REFUSES =
  /auth|password|no such (user|database)|not allowed|is disabled|unsupported|ssl required|login rejected|does not exist|not permitted|permission denied|pg_hba/i;

export function diagnoseConnect(error: Error): ReturnType<Engine['diagnoseConnect']> {
  const state = sqlState(error);
  if (state === '53300') return 'busy';
  if (state === POOLER_ERROR) {
    if (POOLER_IS_FULL.test(error.message)) return 'busy';
    return POOLER_REFUSES.test(error.message) ? 'refused' : 'lost';
  }
  if (state !== undefined) return /^(57|08)/.test(state) ? 'lost' : 'refused';
  return isNetworkError(error) || /^Connection terminated|^timeout expired/.test(error.message) ? 'lost' : 'refused';
}

/** PgBouncer's words, before and after it learned to read `options`; RDS Proxy's. */
export function refusesStartupOptions(error: Error): boolean {
  return sqlState(error) !== undefined && /unsupported startup parameter|command-line options/i.test(error.message);
}
