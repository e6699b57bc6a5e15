import type * as mysql from 'mysql2';
import { peerError } from '../../base/peer.js';

export type Driver = typeof mysql;

export function loadDriver(): Driver {
  try {
    return require('mysql2');
  } catch (error) {
    throw peerError('mysql2', 'MySQL', error);
  }
}
