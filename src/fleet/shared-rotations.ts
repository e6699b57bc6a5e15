import { randomInt } from 'node:crypto';
import type { Cluster } from '../cluster/cluster.js';
import { WRITE_POOL } from '../routing/pool-names.js';
import type { SharedTurn } from '../routing/schedulers/round-robin.js';
import type { FleetSnapshot } from './redis/fleet-hash.js';
import { Rotation } from './redis/rotation.js';

/** Every pool size up to 8 divides it. */
const SKIP_RANGE = 840;

/** The rotations of the pools that use round-robin. */
export class SharedRotations {
  readonly #cluster: Cluster;
  readonly #rotations = new Map<string, Rotation>();
  #asked: ReadonlyMap<string, number> = new Map();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** Only a pick from the whole pool takes a turn: picks from parts of it in between could make it skip a node for ever. */
  join(pool: string): SharedTurn {
    const rotation = new Rotation(randomInt(SKIP_RANGE));
    this.#rotations.set(pool, rotation);
    return (candidates): number | undefined => {
      const { writers, replicas } = this.#cluster.view;
      const whole = pool === WRITE_POOL ? writers : replicas.get(pool);
      return candidates.length === whole?.length ? rotation.take() : undefined;
    };
  }

  update(): ReadonlyMap<string, number> {
    const demands = [...this.#rotations].map(([pool, rotation]): [string, number] => [pool, rotation.demand()]);
    this.#asked = new Map(demands.filter(([, count]) => count > 0));
    return this.#asked;
  }

  read({ turns }: FleetSnapshot): void {
    for (const [pool, count] of this.#asked) this.#rotations.get(pool)?.grant(count, turns.get(pool) ?? count);
  }

  forget(): void {
    for (const rotation of this.#rotations.values()) rotation.forfeit();
  }
}
