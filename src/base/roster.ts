export interface Rostered {
  /** The roster's to write: -1 while it is not on one. */
  rosterIndex: number;
}

/**
 * An unordered set for members that come and go with every statement. A `Set` would do, but V8 links each table that
 * it outgrows to the next, and that chain carries finished statements, rows and all, into the old heap.
 */
export class Roster<T extends Rostered> {
  readonly #members: T[] = [];

  add(member: T): void {
    if (member.rosterIndex < 0) member.rosterIndex = this.#members.push(member) - 1;
  }

  delete(member: T): void {
    if (member.rosterIndex < 0) return;
    const last = this.#members.pop() as T;
    if (last !== member) {
      this.#members[member.rosterIndex] = last;
      last.rosterIndex = member.rosterIndex;
    }
    member.rosterIndex = -1;
  }

  toArray(): T[] {
    return [...this.#members];
  }
}
