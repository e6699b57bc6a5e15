import type { Candidate, PickContext, Scheduler } from '../scheduler.js';
import { type NodeEntry, NodeStates } from './node-states.js';
import { roundRobin } from './round-robin.js';

interface Seeded extends NodeEntry {
  readonly seed: number;
}

/** MurmurHash3's finaliser. Changing this or `hashText` moves every user's keys. */
function scramble(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return bits ^ (bits >>> 16);
}

/** FNV-1a over UTF-16 code units. */
function hashText(text: string): number {
  let bits = 0x811c9dc5 | 0;
  for (let index = 0; index < text.length; index++) bits = Math.imul(bits ^ text.charCodeAt(index), 0x01000193);
  return scramble(bits);
}

/** Turns a signed 32-bit draw into a score that is the highest with a chance in proportion to the weight. */
function score(draw: number, weight: number): number {
  return -weight / Math.log((draw + 2 ** 31 + 0.5) / 2 ** 32);
}

/** Weighted rendezvous hashing: a key's node depends only on the key and on the names and weights of the nodes. */
export function hash(random: () => number): Scheduler {
  const keyless = roundRobin(random);
  const seeds = new NodeStates<Seeded>((node) => ({ node, seed: scramble(hashText(node.name)) }));
  return {
    pick(candidates: readonly Candidate[], context: PickContext): Candidate {
      if (context.key === undefined) return keyless.pick(candidates, context);
      const keyBits = hashText(context.key);
      let best = candidates[0] as Candidate;
      let bestDraw = scramble(keyBits ^ seeds.at(candidates, 0).seed);
      for (let index = 1; index < candidates.length; index++) {
        const { node, seed } = seeds.at(candidates, index);
        const draw = scramble(keyBits ^ seed);
        // Equal weights keep the order of the draws, which saves the logarithms.
        if (node.weight === best.weight ? draw > bestDraw : score(draw, node.weight) > score(bestDraw, best.weight)) {
          best = node;
          bestDraw = draw;
        }
      }
      return best;
    },
  };
}
