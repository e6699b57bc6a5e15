export interface Indexed {
  /** The set's to write: -1 while it is in none. */
  setIndex: number;
}

/**
 * An unordered set for members that come and go with every statement. A `Set` would do, but V8 links each table that
 * it outgrows to the next, and that chain carries finished statements, rows and all, into the old heap.
 */
export class IndexedSet<T extends Indexed> {
  readonly #members: T[] = [];

  add(member: T): void {
    if (member.setIndex < 0) member.setIndex = this.#members.push(member) - 1;
  }

  delete(member: T): void {
    if (member.setIndex < 0) return;
    const last = this.#members.pop() as T;
    if (last !== member) {
      this.#members[member.setIndex] = last;
      last.setIndex = member.setIndex;
    }
    member.setIndex = -1;
  }

  toArray(): T[] {
    return [...this.#members];
  }
}
