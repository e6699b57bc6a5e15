import { WRITE_POOL } from '../../routing/pool-names.js';
import type { SqlDialect } from '../../sql/statement.js';
import { type ConnectionValues, type Layer, mergeLayers } from '../reading/layer.js';
import { type GivenNode, readNode } from '../reading/read-node.js';
import type { NodeSettings, PoolLimits } from '../settings.js';
import { withDefaults } from '../validation/fields.js';
import { OptionPath } from '../validation/problems.js';
import { addressOf, buildEndpoint } from './build-endpoint.js';

const DEFAULT_LIMITS: PoolLimits = {
  min: 0,
  max: 10,
  idleTimeoutMs: 30_000,
  maxLifetimeMs: 30 * 60_000,
  connectTimeoutMs: 5000,
  acquireTimeoutMs: 10_000,
  maxWaiting: 10_000,
  heldWarningMs: 30_000,
};

/** What the nodes of each pool inherit, lowest first. */
export type Inheritance = ReadonlyMap<string, readonly Layer[]>;

type UnnamedNode = Omit<NodeSettings, 'name'>;

/** One node for each of its hosts. */
function expand(node: GivenNode, pool: string, dialect: SqlDialect, inheritance: Inheritance): UnnamedNode[] {
  const layers = [...(inheritance.get(pool) ?? []), ...node.layers];
  for (const layer of layers) {
    if (layer.dialect && layer.dialect !== dialect)
      layer.place.report(`Is for ${layer.dialect}, but the dialect is ${dialect}.`);
  }
  const values = mergeLayers(layers);
  const limits = withDefaults(DEFAULT_LIMITS, values.pool);
  if (limits.min > limits.max) node.place.at('pool').report(`min (${limits.min}) is above max (${limits.max}).`);
  warnOfMissingAddress(node, pool, dialect, values);
  const hosts = values.host?.length ? values.host : ['localhost'];
  if (hosts.length > 1 && node.name !== undefined)
    node.place.at('name').report('Cannot name several hosts. List them as nodes of their own.');
  if (hosts.length > 1 && values.socketPath !== undefined)
    node.place.at('socketPath').report('Cannot go with several hosts.');
  return hosts.map((host, index) => ({
    pool,
    weight: node.weight ?? 1,
    endpoint: buildEndpoint(dialect, host, withPort(values, values.hostPorts?.[index]), node.place),
    limits,
  }));
}

function withPort(values: Partial<ConnectionValues>, port: number | undefined): Partial<ConnectionValues> {
  return port === undefined ? values : { ...values, port };
}

/** Where the driver, given the same, would connect somewhere else. */
function warnOfMissingAddress(
  node: GivenNode,
  pool: string,
  dialect: SqlDialect,
  values: Partial<ConnectionValues>,
): void {
  const { place, blankKey } = node;
  const own = mergeLayers(node.layers);
  if (blankKey && pool !== WRITE_POOL && !own.host && !own.socketPath)
    place.at(blankKey).warn('Has no value, so this replica takes the shared host or url, which may be the primary.');
  if (dialect !== 'postgres') return;
  const { PGHOST, PGPORT } = process.env;
  const advice = 'Give it, or use configFromEnv().';
  if (!values.host && !values.socketPath && PGHOST && PGHOST !== 'localhost')
    place.at('host').warn(`Is not given, so localhost is used. pg would use PGHOST. ${advice}`);
  if (!values.port && !values.hostPorts && PGPORT && PGPORT !== '5432')
    place.at('port').warn(`Is not given, so 5432 is used. pg would use PGPORT. ${advice}`);
}

/** The address; when that is taken `address#pool`, then `address#pool-2`. */
function freeName(node: UnnamedNode, taken: ReadonlySet<string>): string {
  const address = addressOf(node.endpoint);
  let name = address;
  for (let copy = 1; taken.has(name); copy++) name = `${address}#${node.pool}${copy === 1 ? '' : `-${copy}`}`;
  return name;
}

export function resolveNodes(
  listed: ReadonlyMap<string, readonly GivenNode[]>,
  dialect: SqlDialect,
  inheritance: Inheritance,
): NodeSettings[] {
  const taken = new Set<string>();
  for (const { name, place } of [...listed.values()].flat()) {
    if (name === undefined) continue;
    if (taken.has(name)) place.at('name').report('Another node has the same name.');
    taken.add(name);
  }
  return [...listed].flatMap(([pool, nodes]) =>
    nodes.flatMap((given) =>
      expand(given, pool, dialect, inheritance).map((node) => {
        const name = given.name ?? freeName(node, taken);
        taken.add(name);
        return Object.freeze({ name, ...node });
      }),
    ),
  );
}

/**
 * A replica that is added later. The same input always gives the same name, and that name is not one that another pool
 * was configured with. Whether it is in use at this moment is for the caller to see.
 */
export function resolveAddedNode(
  value: unknown,
  pool: string,
  dialect: SqlDialect,
  inheritance: Inheritance,
  configured: readonly NodeSettings[],
  raisedWarnings: Set<string>,
): NodeSettings {
  const place = new OptionPath('replica');
  const given = readNode(value, place);
  const [node, ...others] = expand(given, pool, dialect, inheritance) as [UnnamedNode, ...UnnamedNode[]];
  if (others.length > 0) place.at('host').report('Must be one host. Add each replica by itself.');
  place.throwIfProblems();
  place.raiseWarnings(raisedWarnings);
  const taken = new Set(configured.filter((other) => other.pool !== pool).map((other) => other.name));
  return Object.freeze({ name: given.name ?? freeName(node, taken), ...node });
}
