import { type FleetSnapshot, type HashField, rankOf } from './fleet-hash.js';

const FACT = 'fact:';

/** The last word on a subject. It is replaced, never changed, so its identity tells whether it is news. */
export interface SharedValue {
  readonly text: string;
  /** When it was stated, here or elsewhere, on the clock of this process. */
  readonly atMs: number;
}

interface UndatedValue {
  readonly fact: SharedValue;
  readonly keepMs: number;
}

/**
 * What the fleet holds to be true. The latest statement on a subject wins, whenever it reaches Redis, and each app
 * server posts again what Redis has lost.
 */
export class SharedValues {
  readonly #known = new Map<string, { readonly fact: SharedValue; readonly entry: HashField }>();
  /** Our own, until a reading tells what their time is on Redis's clock. */
  readonly #undated = new Map<string, UndatedValue>();
  readonly #unposted = new Map<string, HashField>();

  /** Whether Redis lacks something that is known here. */
  get unshared(): boolean {
    return this.#undated.size > 0 || this.#unposted.size > 0;
  }

  get update(): ReadonlyMap<string, HashField> {
    return this.#unposted;
  }

  get(subject: string): SharedValue | undefined {
    return (this.#undated.get(FACT + subject) ?? this.#known.get(FACT + subject))?.fact;
  }

  state(subject: string, fact: SharedValue, keepMs: number): void {
    this.#undated.set(FACT + subject, { fact, keepMs });
  }

  read(snapshot: FleetSnapshot): void {
    const { entries, redisNowMs, sentAtMs } = snapshot;
    this.#date(snapshot);
    for (const [field, entry] of entries) {
      if (!field.startsWith(FACT)) continue;
      const known = this.#known.get(field)?.entry;
      if (known && (isSame(known, entry) || rankOf(known, redisNowMs) > rankOf(entry, redisNowMs))) continue;
      this.#known.set(field, { fact: { text: entry.text, atMs: sentAtMs + entry.stampMs - redisNowMs }, entry });
    }
    this.#unposted.clear();
    for (const [field, { entry }] of this.#known) {
      if (entry.expiresMs <= redisNowMs) this.#known.delete(field);
      else if (!isSame(entry, entries.get(field))) this.#unposted.set(field, entry);
    }
  }

  /** Counted back from the sending, a stamp is never too early, so it beats all that Redis held when it was stated. */
  #date({ redisNowMs, sentAtMs }: FleetSnapshot): void {
    for (const [field, { fact, keepMs }] of this.#undated) {
      if (fact.atMs > sentAtMs) continue;
      const replaced = this.#known.get(field)?.entry;
      const stampMs = Math.max(
        Math.ceil(redisNowMs - (sentAtMs - fact.atMs)),
        replaced ? rankOf(replaced, redisNowMs) + 1 : 0,
      );
      this.#known.set(field, { fact, entry: { stampMs, expiresMs: Math.ceil(stampMs + keepMs), text: fact.text } });
      this.#undated.delete(field);
    }
  }
}

function isSame(entry: HashField, other: HashField | undefined): boolean {
  return entry.stampMs === other?.stampMs && entry.text === other.text;
}
