import type { Candidate } from '../scheduler.js';

export interface NodeEntry {
  readonly node: Candidate;
}

/**
 * What a scheduler remembers of each node, for as long as the node's object lives.
 * While the list stays the same, a look-up is one comparison.
 */
export class NodeStates<State extends NodeEntry> {
  readonly #byNode: WeakMap<Candidate, State> = new WeakMap();
  readonly #byIndex: State[] = [];
  readonly #create: (node: Candidate) => State;

  constructor(create: (node: Candidate) => State) {
    this.#create = create;
  }

  at(candidates: readonly Candidate[], index: number): State {
    const node = candidates[index] as Candidate;
    const recent = this.#byIndex[index];
    if (recent?.node === node) return recent;
    let entry = this.#byNode.get(node);
    if (entry === undefined) {
      entry = this.#create(node);
      this.#byNode.set(node, entry);
    }
    this.#byIndex[index] = entry;
    return entry;
  }
}
