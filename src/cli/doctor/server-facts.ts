/** What the doctor needs of a server beyond a probe, with the remedies in that server's own words. */
export interface ServerFacts {
  /** Those that bind this login. */
  readonly connectionLimits: readonly ConnectionLimit[];
  readonly replayPaused: boolean;
  /** The statement that would let this login see the state of replication; undefined if it can. */
  readonly missingGrant: string | undefined;
  readonly remedies: Readonly<Record<'positions' | 'stopped' | 'writableReplica' | 'readOnlyPrimary', string>>;
}

export interface ConnectionLimit {
  /** The same for all who share it on one server. */
  readonly setting: string;
  /** Zero or less for no limit. */
  readonly count: number;
}
