import type { Candidate } from '../scheduler.js';

export interface Remembered {
  readonly node: Candidate;
}

/**
 * What a scheduler remembers of each node, for as long as the node's object lives.
 * While the list stays the same, a look-up is one comparison.
 */
export class NodeMemory<Entry extends Remembered> {
  readonly #byNode: WeakMap<Candidate, Entry> = new WeakMap();
  readonly #byIndex: Entry[] = [];
  readonly #create: (node: Candidate) => Entry;

  constructor(create: (node: Candidate) => Entry) {
    this.#create = create;
  }

  at(candidates: readonly Candidate[], index: number): Entry {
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
