/** What the doctor needs of a server beyond a probe, with the remedies in that server's own words. */
export interface ServerFacts {
  /** What it calls itself, to tell it from others behind one address. */
  readonly label: string;
  /** Those that bind this login. */
  readonly connectionLimits: readonly ConnectionLimit[];
  readonly replayPaused: boolean;
  /** The statement that would let this login see the state of replication; undefined if it can. */
  readonly missingGrant: string | undefined;
  /** Galera, Group Replication or Aurora: members show no replica status. In Galera all take writes. */
  readonly group: { readonly id: string; readonly allWrite: boolean } | undefined;
  /** PostgreSQL's logical replication into this database. */
  readonly subscription: { readonly name: string; readonly running: boolean } | undefined;
  /** Set while synchronous replication lacks its standbys: commits wait, or MySQL has given up waiting. */
  readonly withoutStandby: 'waits' | 'gave-up' | undefined;
  /** False where the kind of server has no positions, so that there is nothing to mend. */
  readonly canHavePositions: boolean;
  readonly remedies: Readonly<
    Record<'positions' | 'stopped' | 'writableReplica' | 'readOnlyPrimary' | 'withoutStandby', string>
  >;
}

export interface ConnectionLimit {
  /** The same for all who share it on one server. */
  readonly setting: string;
  /** Zero or less for no limit. */
  readonly count: number;
}

export const STICKY_REMEDY = "Set consistency.stickyMs above the replicas' usual lag.";
