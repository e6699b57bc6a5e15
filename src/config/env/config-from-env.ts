import { READ_POOL, WRITE_POOL } from '../../routing/pool-names.js';
import type { NodeOptions, ReplicatedDatabaseOptions } from '../options/options.js';
import { readRedisUrl } from '../reading/read-redis.js';
import { OptionPath } from '../validation/problems.js';
import { EnvNode, type EnvValue, reportConflict } from './env-node.js';
import { addToPool, type EnvPool } from './env-pool.js';
import { fillGaps, hasPrimary } from './fill-gaps.js';
import { type Env, meaningOf, variablesOf } from './variables.js';

export interface EnvOptions {
  /** With `ORDERS`, only `ORDERS_DATABASE_URL`, `ORDERS_DB_HOST` and so on are read. */
  readonly prefix?: string | undefined;
}

/**
 * Options from `DATABASE_URL`, `DB_HOST` and their relatives.
 * Throws `INVALID_CONFIG` with the names of the variables at fault, never their values.
 */
export function configFromEnv(env: Env = process.env, options: EnvOptions = {}): ReplicatedDatabaseOptions {
  const prefix = options.prefix ? options.prefix.replace(/_?$/, '_') : '';
  const root = new OptionPath();
  const shared = new EnvNode();
  const pools = new Map<string, EnvPool>();
  let redis: EnvValue | undefined;
  for (const variable of variablesOf(env, prefix)) {
    const { bareName, value } = variable;
    const place = root.at(variable.name);
    const meaning = meaningOf(bareName);
    if (bareName === 'DATABASE_REDIS_URL' || bareName === 'DB_REDIS_URL') {
      readRedisUrl(value, place);
      reportConflict('Redis URL', redis, { value, place });
      redis = { value, place };
    } else if (meaning?.pool !== undefined) {
      addToPool(pools, meaning.pool, meaning, variable, place);
    } else if (meaning !== undefined) {
      shared.set(meaning.setting, value, place);
    }
  }
  checkAgreement(shared, pools);
  root.throwIfProblems();
  fillGaps(variablesOf(env, prefix), shared, pools);
  if (!hasPrimary(shared, pools)) {
    root.at(`${prefix}DATABASE_URL`).report(`Is not set, and neither is ${prefix}DB_HOST or ${prefix}DB_WRITE_HOST.`);
    throw root.error();
  }
  return { ...shared.options, ...replicationOptions(shared, pools), ...(redis && { redis: redis.value }) };
}

function checkAgreement(shared: EnvNode, pools: ReadonlyMap<string, EnvPool>): void {
  const nodes = [...pools.values()].flatMap((pool) => [
    pool.common,
    ...pool.listed.values(),
    ...pool.numbered.values(),
  ]);
  const [dialect, ...others] = [shared, ...nodes].flatMap((node) => node.claim('dialect') ?? []);
  for (const other of others) reportConflict('dialect', dialect, other);

  // `DB_HOST` is a default that `DB_WRITE_HOST` overrides, but `DATABASE_URL` names the primary itself.
  const writeHosts = [...(pools.get(WRITE_POOL)?.listed.values() ?? [])].map((node) => node.claim('host'));
  const urlHost = shared.claim('url') && shared.claim('host');
  if (!writeHosts.some((host) => host?.value === urlHost?.value)) reportConflict('primary', urlHost, writeHosts[0]);
}

function nodesOf(pool: EnvPool | undefined): NodeOptions[] {
  const numbered = [...(pool?.numbered ?? [])].sort(([a], [b]) => a - b).map(([, node]) => node);
  const all = [...(pool?.listed.values() ?? []), ...numbered].map((node) => node.options);
  return [...new Map(all.map((node) => [JSON.stringify(node), node])).values()];
}

function replicationOptions(shared: EnvNode, pools: ReadonlyMap<string, EnvPool>): ReplicatedDatabaseOptions {
  if (pools.size === 0) return {};
  const write = nodesOf(pools.get(WRITE_POOL));
  const groups = [...pools].filter(([name]) => name !== WRITE_POOL && name !== READ_POOL);
  const common = [...pools]
    .map(([name, pool]) => [name, pool.common.options] as const)
    .filter(([, options]) => Object.keys(options).length > 0);
  return {
    // A numbered replica that gives only a port is on the primary's host.
    ...(!shared.claim('host') && !shared.claim('socketPath') && write[0]),
    replication: {
      ...(write.length > 0 && { write }),
      read: nodesOf(pools.get(READ_POOL)),
      ...(groups.length > 0 && { groups: Object.fromEntries(groups.map(([name, pool]) => [name, nodesOf(pool)])) }),
    },
    ...(common.length > 0 && { pools: Object.fromEntries(common) }),
  };
}
