import type * as pg from 'pg';
import { loadPeer } from '../../base/peer.js';

export type Driver = typeof pg;

export function loadDriver(): Driver {
  return loadPeer('pg', 'PostgreSQL', () => require('pg'));
}
