import { READ_POOL, WRITE_POOL } from '../../routing/pool-names.js';
import { OptionPath } from '../validation/problems.js';
import { EnvNode } from './env-node.js';
import { addToPool, type EnvPool } from './env-pool.js';
import { DIALECT_OF, FAMILIES, type Family, otherMeaningOf } from './other-names.js';
import { type Meaning, splitList, type Variable } from './variables.js';

type Offer = Variable & Meaning;

export function hasPrimary(shared: EnvNode, pools: ReadonlyMap<string, EnvPool>): boolean {
  return (
    Boolean(shared.claim('url') ?? shared.claim('host') ?? shared.claim('socketPath')) ||
    hasNodes(pools.get(WRITE_POOL))
  );
}

function hasNodes(pool: EnvPool | undefined): boolean {
  return pool !== undefined && pool.listed.size + pool.numbered.size > 0;
}

/**
 * Adds what variables of other names say, where ours say nothing. They may be meant for another program, so none of
 * them is ever an error; one that cannot be used gives a warning.
 */
export function fillGaps(variables: readonly Variable[], shared: EnvNode, pools: Map<string, EnvPool>): void {
  const root = new OptionPath();
  for (const family of FAMILIES) {
    const offers = variables.flatMap((variable): Offer[] => {
      const meaning = otherMeaningOf(variable.bareName);
      return meaning?.family === family ? [{ ...variable, ...meaning }] : [];
    });
    if (!describesOurs(family, offers, shared, pools)) continue;
    const had = { primary: hasPrimary(shared, pools), replicas: hasNodes(pools.get(READ_POOL)) };
    // The URL first, as the rest may only complete it; the mode before what refines it.
    const rank = ({ setting }: Offer): number => ['sslmode', 'dialect', 'url'].indexOf(setting);
    const elsewhere = offers.find(
      (offer) => offer.setting === 'host' && !offer.pool && objectionTo(offer, shared, pools, had),
    );
    for (const offer of offers.sort((a, b) => rank(b) - rank(a))) {
      // The port and the login go with that other host.
      if (elsewhere && offer !== elsewhere && !offer.pool) continue;
      const objection = objectionTo(offer, shared, pools, had);
      // The drivers, too, pass over theirs in silence.
      if (objection && !DIALECT_OF[family]) root.at(offer.name).warn(`Is not used. ${objection}`);
      if (objection !== undefined) continue;
      if (offer.pool) addToPool(pools, offer.pool, offer, offer, new OptionPath(offer.name));
      else shared.set(offer.setting, offer.value, new OptionPath(offer.name));
    }
    const dialect = DIALECT_OF[family];
    if (dialect && !had.primary && !shared.claim('dialect')) shared.set('dialect', dialect, root);
  }
  root.raiseWarnings();
}

/** A family that names another host or engine describes another database. */
function describesOurs(
  family: Family,
  offers: readonly Offer[],
  shared: EnvNode,
  pools: Map<string, EnvPool>,
): boolean {
  const addresses = offers.filter(({ setting, pool }) => /^(url|host|socketPath)$/.test(setting) && pool !== READ_POOL);
  const [dialect, ours] = [DIALECT_OF[family], shared.claim('dialect')?.value];
  if (!dialect) return true;
  if (ours && ours !== dialect) return false;
  if (!hasPrimary(shared, pools)) return addresses.length > 0;
  // `POSTGRES_USER` and `MYSQL_USER` alone are usually those of a container's set-up.
  return family === 'PG' && ours === dialect && addresses.every(({ value }) => value === shared.claim('host')?.value);
}

/** Undefined if it can be used; empty if it only repeats what is known. */
function objectionTo(
  offer: Offer,
  shared: EnvNode,
  pools: ReadonlyMap<string, EnvPool>,
  had: { readonly primary: boolean; readonly replicas: boolean },
): string | undefined {
  const { setting, pool, value } = offer;
  const isAddress = setting === 'url' || setting === 'host';
  const trial = new OptionPath();
  const nodes = (isAddress && pool ? splitList(value, setting) : [value]).map((item) =>
    new EnvNode().set(setting, item, trial),
  );
  const [problem] = trial.error().problems;
  if (problem) return problem.message;

  const [dialect, ours] = [nodes[0]?.claim('dialect'), shared.claim('dialect')];
  if (dialect && ours && dialect.value !== ours.value) return `${ours.place.path} gives another dialect.`;
  if (setting === 'schema' && ours?.value !== 'postgres') return 'It is for PostgreSQL only.';
  if (pool === READ_POOL && had.replicas && (isAddress || offer.number !== undefined))
    return 'Other variables list the replicas.';
  if (pool !== READ_POOL && had.primary && isAddress)
    return nodes[0]?.claim('host')?.value === shared.claim('host')?.value ? '' : 'Other variables name the primary.';

  const target = pool ? pools.get(pool)?.common : shared;
  if (setting === 'sslrootcert' || setting === 'rejectUnauthorized') {
    const tls = target?.tls ?? shared.tls;
    return (tls ?? setting === 'sslrootcert') ? undefined : '';
  }
  if (setting === 'sslmode' && target?.tls !== undefined)
    return target.tls === nodes[0]?.tls ? '' : 'Another variable says the opposite of TLS.';
  const earlier = offer.number === undefined ? target?.claim(setting) : undefined;
  if (!earlier) return undefined;
  return earlier.value === nodes[0]?.claim(setting)?.value ? '' : `${earlier.place.path} gives another ${setting}.`;
}
