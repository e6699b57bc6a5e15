import type * as mysql from 'mysql2';
import { loadPeer } from '../../base/peer.js';

export type Driver = typeof mysql;

export function loadDriver(): Driver {
  return loadPeer('mysql2', 'MySQL', () => require('mysql2'));
}
