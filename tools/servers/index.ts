export { APP, DATABASE, ITEM_COUNT } from './accounts.js';
export { type Cluster, type ClusterConfig, type ClusterOptions, startCluster } from './cluster.js';
export { type Hop, startHop } from './hop.js';
export { ENGINES, type Engine } from './instance.js';
export { type PgBouncer, startPgBouncer } from './pgbouncer.js';
export { type RedisServer, startRedis } from './redis.js';
export type { Server } from './server.js';
export { stallEventLoop } from './stall.js';
export { waitFor } from './wait-for.js';
