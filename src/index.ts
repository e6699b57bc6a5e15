export { type ErrorCode, ReplicatedDatabaseError } from './base/errors.js';
export type { Logger } from './base/logger.js';
export type { DatabaseEvents, QueryEvent } from './cluster/events.js';
export type { DatabaseStatus, NodeStatus } from './cluster/status.js';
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
} from './config/options.js';
export { type ConfigProblem, InvalidConfigError } from './config/problems.js';
export type { ConsistencyMode } from './consistency/consistency-settings.js';
export type {
  Explanation,
  HeldQueryable,
  Queryable,
  QueryOptions,
  ReplicaOptions,
  Transaction,
  TransactionOptions,
} from './database/api.js';
export { ReplicatedDatabase } from './database/replicated-database.js';
export type { IsolationLevel } from './driver/engine.js';
export type { Field, NodeConnection, NodeInfo, QueryResult, Row, Values } from './driver/query-result.js';
export type { QueryTrace } from './execution/recorder.js';
export { type DnsDiscoveryOptions, dnsDiscovery } from './health/dns-discovery.js';
export type { AlgorithmName, Candidate, PickContext, Scheduler } from './routing/scheduler.js';
export type { Session, SessionOptions } from './session/session.js';
export { ShardsFailedError } from './shards/all-shards.js';
export type {
  AllShardsOptions,
  ShardedDatabaseEvents,
  ShardedDatabaseOptions,
  ShardedExplanation,
  ShardedStatus,
  ShardId,
} from './shards/options.js';
export { ShardedDatabase } from './shards/sharded-database.js';
export type { NodeState } from './topology/node.js';
