import { WORKLOADS_BY_SECTION } from './workloads.js';

interface Section {
  title: string;
  /** What `--workload` may name. */
  items: readonly string[];
  method: string;
}

export const SCALING_ITEMS = ['replicas', 'callers', 'large-statement'] as const;
export const MEMORY_ITEMS = ['heap', 'stream'] as const;
export const FAULT_ITEMS = ['cut', 'all-cut', 'silent', 'slow', 'no-ban', 'promotion'] as const;
export const PEER_FAULT_ITEMS = ['cut', 'all-cut', 'silent', 'slow', 'stale'] as const;

const ENTRIES = {
  network: {
    title: 'A network hop away',
    items: Object.keys(WORKLOADS_BY_SECTION.network),
    method: `A relay in another process holds every answer back for the time given, and a little more, as timers are not exact. The
servers replicate without that delay, so a write reaches a replica sooner than it would across a real network.

| Work | On the bare pools | On replicated-db |
| --- | --- | --- |
| Point selects | one row of 1,000 by its primary key; each caller waits for its answer and asks again | the same |
| A tenant's session | a connection of a replica is held: \`SET\`, three reads, a reset. There are 50 tenants, and each read returns the setting: \`app.tenant\`, or on MariaDB the time zone | \`db.session\` with the \`SET\` and the reads |
| A write, then a read of it | an \`UPDATE\` of the caller's own row and a read of that row, both on the primary | both in a session |
| 10% writes | nine reads and one write, at each place in turn. The reads may be stale | the same calls; every read sees the writes before it |
| Transactions | a held connection, on a replica if it is read-only; the whole counts as one call | \`db.transaction\` |`,
  },
  loopback: {
    title: 'On loopback',
    items: Object.keys(WORKLOADS_BY_SECTION.loopback),
    method: `The client connects straight to the servers, so these figures show the cost in CPU and system calls. The works are those
above, and three more. Writes update the caller's own row. Statements that never repeat are point selects with a new text each
time. In the last two, reads start at a fixed rate whether or not the earlier ones have ended; 1% sleep for 200 ms, by another
text or by another value for the same text, and only the quick ones are counted.`,
  },
  orms: {
    title: 'Under an ORM',
    items: Object.keys(WORKLOADS_BY_SECTION.orms),
    method: `Point selects through the ORM's models or query builder. The baseline is the ORM's own \`replication\` option, or for Kysely
one instance on each bare pool. The other side is the same ORM on \`createDriver(db)\` or \`createPool(db)\`, with as many
connections in its own pool as the baseline.`,
  },
  pooler: {
    title: 'Behind PgBouncer',
    items: Object.keys(WORKLOADS_BY_SECTION.pooler),
    method: `PgBouncer stands before each server, for both sides, in transaction mode with 20 server connections. A delay lies between
the client and PgBouncer.`,
  },
  'commit-log': {
    title: 'With the commit log',
    items: Object.keys(WORKLOADS_BY_SECTION['commit-log']),
    method: 'Transactions with `retry` and `failover.commitLog`, against replicated-db without them.',
  },
  redis: {
    title: 'With Redis',
    items: Object.keys(WORKLOADS_BY_SECTION.redis),
    method: `replicated-db with Redis against replicated-db without it. Redis runs on the same machine. Each round has a new instance, so
that the side without Redis does not pay for the other's exchanges.`,
  },
  scaling: {
    title: 'Scaling',
    items: SCALING_ITEMS,
    method: `The 50 replicas are 50 names for the two real ones, with 2 connections each, against 2 names with 50 each. Reads spread that
thin cannot share a connection, so the row with \`pipeline: false\` shows the cost of routing alone.`,
  },
  memory: {
    title: 'Memory',
    items: MEMORY_ITEMS,
    method: `Memory is the heap and buffers after a full collection. The distinct statements really run on the servers, and the stream's
consumer stalls for a second at the first row.`,
  },
  faults: {
    title: 'Under faults',
    items: FAULT_ITEMS,
    method: `Clients reach the servers through a TCP relay that cuts, freezes or delays. replicated-db runs alone, with default settings and
8 readers that never pause. A promotion is timed from when a poll of the server shows it done, and also from the command.`,
  },
  'peer-faults': {
    title: 'Under faults, beside other libraries',
    items: PEER_FAULT_ITEMS,
    method: `All contenders meet the same fault at once, each with its default algorithm and 8 readers that pause for 20 ms between reads.`,
  },
} satisfies Record<string, Section>;

export type SectionName = keyof typeof ENTRIES;

export const SECTIONS: Record<SectionName, Section> = ENTRIES;
export const SECTION_NAMES = Object.keys(ENTRIES) as SectionName[];
