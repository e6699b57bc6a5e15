import type { Endpoint } from '../driver/endpoint.js';
import type { HealthCheck } from '../driver/query-result.js';
import type { PoolLimits } from '../pool/pool-limits.js';

export const WRITE_POOL = 'write';
export const READ_POOL = 'read';

export interface NodeSettings {
  readonly name: string;
  /** Where it is listed: `write`, `read` or the name of a group. */
  readonly pool: string;
  readonly weight: number;
  readonly endpoint: Endpoint;
  readonly limits: PoolLimits;
}

export interface HealthSettings {
  readonly intervalMs: number;
  readonly timeoutMs: number;
  readonly blacklistMs: number;
  readonly maxBlacklistMs: number;
  readonly check: HealthCheck | undefined;
}
