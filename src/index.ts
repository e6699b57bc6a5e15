export { type ErrorCode, ReplicatedDatabaseError } from './base/errors.js';
export type { Logger } from './base/logger.js';
export { type DnsDiscoveryOptions, dnsDiscovery } from './cluster/discovery/dns-discovery.js';
export type { DatabaseEvents, QueryEvent } from './cluster/events/events.js';
export type { NodeState } from './cluster/node/node.js';
export type { DatabaseStatus, NodeStatus } from './cluster/node/status.js';
export { configFromEnv, type EnvOptions } from './config/env/config-from-env.js';
export type {
  ConnectionOptions,
  ConsistencyOptions,
  FailoverOptions,
  FallbackOptions,
  HealthOptions,
  NodeInput,
  NodeOptions,
  PoolLimitOptions,
  PoolOptions,
  RedisOptions,
  ReplicatedDatabaseOptions,
  ReplicationOptions,
  RoutingOptions,
  TlsOptions,
} from './config/options/options.js';
export type { ConsistencyMode } from './config/settings.js';
export { type ConfigProblem, InvalidConfigError } from './config/validation/problems.js';
export type {
  Explanation,
  HeldQueryable,
  Queryable,
  QueryOptions,
  ReplicaOptions,
  RetryOptions,
  Transaction,
  TransactionOptions,
} from './database/api.js';
export { ReplicatedDatabase } from './database/replicated-database.js';
export { ShardsFailedError } from './database/shards/all-shards.js';
export type {
  AllShardsOptions,
  ShardedDatabaseEvents,
  ShardedDatabaseOptions,
  ShardedExplanation,
  ShardedStatus,
  ShardId,
} from './database/shards/options.js';
export { ShardedDatabase } from './database/shards/sharded-database.js';
export type { IsolationLevel } from './engines/engine.js';
export type { Field, NodeConnection, NodeInfo, QueryResult, Row, Values } from './engines/query-result.js';
export type { CommitOutcome } from './execution/commit-log/commit-table.js';
export type { QueryTrace } from './execution/recorder.js';
export type { AlgorithmName, Candidate, PickContext, Scheduler } from './routing/scheduler.js';
export type { Session, SessionOptions } from './session/session.js';
export type { SqlFragment } from './sql/template/fragment.js';
export type { SqlInput, TextWithValues } from './sql/template/query-input.js';
export { type SqlTag, sql } from './sql/template/tag.js';
