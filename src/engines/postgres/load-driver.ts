import type * as pg from 'pg';
import { peerError } from '../../base/peer.js';

export type Driver = typeof pg;

export function loadDriver(): Driver {
  try {
    return require('pg');
  } catch (error) {
    throw peerError('pg', 'PostgreSQL', error);
  }
}
