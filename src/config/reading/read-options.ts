import type { Logger } from '../../base/logger.js';
import type { OnConnect } from '../../engines/query-result.js';
import type { RoutingSettings } from '../../routing/route.js';
import type { LogLevel } from '../options/options.js';
import type { ConsistencySettings, HealthSettings, RedisSettings, Settings } from '../settings.js';
import { type Given, objectOf } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { callback, choice, filledText, flag, mapOf, timerMs, wholeNumber } from '../validation/readers.js';
import { TOP_LEVEL_SPELLINGS } from './foreign-spellings.js';
import { unwrapOrmBlock } from './orm-blocks.js';
import { CONNECTION_FIELDS, type ConnectionFields, connectionObjectOf } from './read-connection.js';
import { readLogger } from './read-logger.js';
import { type GivenNode, readNodes } from './read-node.js';
import { type GivenPool, readPool } from './read-pool.js';
import { readRedis } from './read-redis.js';
import { type GivenReplication, readReplication } from './read-replication.js';
import { readRouting } from './read-routing.js';

interface OptionFields extends ConnectionFields {
  name: string;
  replication: GivenReplication;
  /** Laravel has these two at the top. */
  write: GivenNode[];
  read: GivenNode[];
  pools: Map<string, GivenPool>;
  onConnect: OnConnect;
  health: Given<HealthSettings>;
  failover: Given<Settings['failover']>;
  consistency: Given<ConsistencySettings>;
  routing: Given<RoutingSettings>;
  redis: RedisSettings;
  prepare: boolean;
  pipeline: boolean;
  sqlComments: boolean;
  logger: Logger | LogLevel;
}

const DEFAULT_COMMIT_LOG = 'replicated_db_commits';

/** The name goes into SQL as it is. */
function readCommitLog(value: unknown, place: OptionPath): string | undefined {
  if (value === false || value === 'false') return undefined;
  if (value === true || value === 'true') return DEFAULT_COMMIT_LOG;
  if (typeof value === 'string' && /^[A-Za-z_]\w{0,62}(\.[A-Za-z_]\w{0,62})?$/.test(value)) return value;
  return place.report('Must be true, false, or a table as name or schema.name, of letters, digits and underscores.');
}

export type GivenOptions = Given<OptionFields>;

const readFields: (value: unknown, place: OptionPath) => GivenOptions = connectionObjectOf<OptionFields>(
  {
    ...CONNECTION_FIELDS,
    name: filledText,
    replication: readReplication,
    write: readNodes,
    read: readNodes,
    pools: mapOf(readPool),
    onConnect: callback,
    health: objectOf<HealthSettings>({
      intervalMs: timerMs(1),
      timeoutMs: timerMs(1),
      blacklistMs: timerMs(0),
      maxBlacklistMs: timerMs(0),
      abandonAfterMs: timerMs(1),
      idleAfterMs: (value, place) => (value === Infinity ? 0 : timerMs(0)(value, place)),
      check: callback,
    }),
    failover: objectOf<Settings['failover']>({
      followPromotion: flag,
      waitMs: timerMs(0),
      readRetries: wholeNumber(0),
      commitLog: readCommitLog,
    }),
    consistency: objectOf<ConsistencySettings>({
      mode: choice(['causal', 'sticky', 'eventual']),
      waitMs: timerMs(0),
      stickyMs: timerMs(0),
    }),
    routing: readRouting,
    redis: readRedis,
    prepare: flag,
    pipeline: flag,
    sqlComments: flag,
    logger: readLogger,
  },
  TOP_LEVEL_SPELLINGS,
);

/** Checks each value by itself. What depends on several values is checked when they are merged. */
export function readOptions(value: unknown, place: OptionPath): GivenOptions {
  return readFields(unwrapOrmBlock(value), place);
}
