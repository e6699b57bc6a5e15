export type FindingCode =
  | 'unreachable'
  | 'login-refused'
  | 'tls-refused'
  | 'connections-exhausted'
  | 'check-failed'
  | 'no-quorum'
  | 'primary-read-only'
  | 'write-node-replicates'
  | 'standby-missing'
  | 'replica-writable'
  | 'replica-stopped'
  | 'replica-foreign'
  | 'replica-behind'
  | 'not-a-replica'
  | 'positions-unavailable'
  | 'grant-missing'
  | 'pool-too-large'
  | 'commit-log-unusable'
  | 'redis-unreachable'
  | 'redis-refuses';

export interface Finding {
  /** A warning leaves the deployment healthy. */
  readonly severity: 'error' | 'warning';
  readonly code: FindingCode;
  /** A node's name, or `redis`. */
  readonly node: string;
  readonly shard: string | undefined;
  readonly problem: string;
  readonly remedy: string;
}

/** What a check says of the node that it was given. An error, unless it says otherwise. */
export type Fault = Omit<Finding, 'node' | 'shard' | 'severity'> & Partial<Pick<Finding, 'severity'>>;
