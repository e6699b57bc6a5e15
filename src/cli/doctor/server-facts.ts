/** What the doctor needs of a server beyond a probe, with the remedies in that server's own words. */
export interface ServerFacts {
  /** The lowest of the limits on this login's connections, and the setting behind it. */
  readonly connectionLimit: ConnectionLimit;
  readonly replayPaused: boolean;
  /** The statement that would let this login see the state of replication; undefined if it can. */
  readonly missingGrant: string | undefined;
  readonly remedies: Readonly<Record<'positions' | 'stopped' | 'writableReplica' | 'readOnlyPrimary', string>>;
}

export interface ConnectionLimit {
  readonly count: number;
  readonly setting: string;
}

/** Servers give zero or less for "no limit". At least one of them must be set. */
export function lowestLimit(limits: Readonly<Record<string, string | null | undefined>>): ConnectionLimit {
  return Object.entries(limits)
    .map(([setting, count]) => ({ setting, count: Number(count) }))
    .filter(({ count }) => count > 0)
    .reduce((lowest, each) => (each.count < lowest.count ? each : lowest));
}
