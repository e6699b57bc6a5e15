/** Whose writes a read must see: its own instance's outside any session, its session's, or those of a token. */
export type Scope = 'instance' | 'session' | 'token';

/** Times are in ms, on one clock. */
interface Call {
  startMs: number;
  /** Missing if it never settled. */
  endMs?: number;
  error?: { code: string; message: string };
  /** The name that the server gave for itself in the answer. */
  node?: string;
}

export interface Read extends Call {
  kind: 'read' | 'stream' | 'read-only transaction' | 'cancelled read';
  /** What it should return and what it returned, in comparable form. */
  expected?: string;
  received?: string;
  /** The node or address that it could no longer leave, once rows were delivered or the transaction had begun. */
  boundTo?: string;
  /** The acknowledged write that it looks for, and how many of its rows it saw. */
  follows?: { writeId: number; scope: Scope; rowsSeen?: number };
  /** The library emitted `read:unproven` while it ran. */
  announcedUnproven?: boolean;
}

export interface Write extends Call {
  kind: 'write' | 'transaction' | 'rollback';
  id: number;
  /** How many rows it inserts. They are numbered from 1. */
  parts: number;
}

/** A row of the table `writes`. `node` was filled in by the server that ran the INSERT. */
export interface WrittenRow {
  id: number;
  part: number;
  node: string;
}

export type FaultKind = 'kill' | 'cut' | 'freeze' | 'drop-replies' | 'delay' | 'pause' | 'disconnect' | 'writable';

export interface Fault {
  /** `handover` is a primary on its way out or in, and `deposed` one that the library knows to be replaced. */
  kind: FaultKind | 'handover' | 'deposed';
  node: string;
  startMs: number;
  endMs: number;
}

export interface Promotion {
  from: string;
  to: string;
  /** Around the operator's command. */
  startMs: number;
  endMs: number;
  /** Whether every instance came to use the new primary. */
  followed: boolean;
}

export interface History {
  /** Every write and transaction had `retry`, with `failover.commitLog` and synchronous replication. */
  exactlyOnce: boolean;
  /** The library knew only a writer and a reader address of HAProxy. */
  throughAddresses: boolean;
  nodes: string[];
  firstPrimary: string;
  reads: Read[];
  writes: Write[];
  faults: Fault[];
  promotions: Promotion[];
  /** The last primary's rows at the end. */
  finalRows: WrittenRow[];
  /** Rows that any other server had, at the end or before it was rebuilt, and that `finalRows` lacks. */
  strayRows: WrittenRow[];
  /** As the library announced them. They are reported, and not judged. */
  retries: number;
  settledCommits: string[];
  leaks: string[];
  uncaught: string[];
}
