import type { Engine } from '../../servers/index.js';
import { Random } from '../random.js';
import type { NodeIndex } from '../schedule.js';
import { DISTURBANCE_NAMES, DISTURBANCES, type DisturbanceName } from './disturbances.js';

export interface PlannedTrial {
  disturbance: DisturbanceName;
  nodeIndex: NodeIndex;
  forMs: number;
}

const USUAL_MS: [number, number] = [2600, 3400];

/** Each round has every disturbance that the engine can have, in an order of its own. */
export function planTrials(seed: number, rounds: number, engine: Engine, names = DISTURBANCE_NAMES): PlannedTrial[] {
  const random = new Random(seed, 'twin schedule');
  const possible = names.filter((name) => engine === 'postgres' || !DISTURBANCES[name].poolerSize);
  const planRound = () =>
    possible.flatMap((disturbance) => {
      const { onOneNode, forMs = USUAL_MS } = DISTURBANCES[disturbance];
      const nodes: NodeIndex[] = onOneNode ? [0, random.pick([1, 2] as const)] : [0];
      return nodes.map((nodeIndex) => ({ disturbance, nodeIndex, forMs: random.between(...forMs) }));
    });
  return Array.from({ length: rounds }, () => random.shuffled(planRound())).flat();
}
