import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { takesWrites, transition, UNKNOWN_HEALTH } from '../../src/cluster/state/node-health.js';
import { assignRoles, initialRoles } from '../../src/cluster/state/roles.js';
import { report } from './reports.js';

const TICK_MS = 250;
const UUIDS = [0, 1, 2].map((index) => `aaaaaaaa-0000-0000-0000-00000000000${index}`);

/** What each kind of server tells a probe. `log` has one entry for each write that it holds. */
const KINDS = {
  postgres({ id, starts, writable, source, timeline, log, promotedAt }) {
    const at = (lsn) => ({ kind: 'lsn', system: 1n, timeline, lsn: BigInt(lsn) });
    const own = source === undefined ? at(log.length) : undefined;
    return {
      serverId: `${id}@${starts}`,
      written: own,
      shipped: own,
      applied: own ? undefined : at(log.length),
      inherited: promotedAt === undefined ? undefined : at(promotedAt),
      lineage: String(timeline),
      source: source?.up ? String(timeline) : undefined,
      writable,
    };
  },
  mysql({ id, writable, source, log }) {
    const sources = new Map();
    for (const uuid of UUIDS) {
      const count = log.filter((author) => UUIDS[author] === uuid).length;
      if (count > 0) sources.set(uuid, [[1n, BigInt(count)]]);
    }
    const executed = { kind: 'mysql', sources };
    const positions = { written: executed, applied: executed, shipped: executed, inherited: executed };
    return { ...positions, serverId: String(id), lineage: String(id), source: source && String(source.id), writable };
  },
  'a group without replica status': (server) => ({
    ...KINDS.mysql(server),
    replication: 'none',
    source: undefined,
    feed: 'group',
  }),
  'servers without positions': ({ id, writable, source }) => ({
    serverId: String(id),
    lineage: String(id),
    source: source && String(source.id),
    writable,
  }),
};

const LAYOUTS = {
  'a writer and a reader address': ['write', 'read'],
  'servers under write and read': ['write', 'read', 'read'],
  'a write list': ['write', 'write', 'write'],
};

const ticks = fc.nat(14);
const failover = fc.record({
  heir: fc.nat(1),
  crash: fc.boolean(),
  promoteAfter: ticks,
  repointAfter: ticks,
  writerAfter: ticks,
  readerAfter: ticks,
  readerTo: fc.nat(2),
  /** The crashed primary comes back as it was, and the writer's address may even stray to it. */
  comeback: fc.constantFrom('never', 'writable', 'addressed'),
  rejoins: fc.boolean(),
  /** Decides which probes are late. */
  missed: fc.array(fc.boolean(), { minLength: 7, maxLength: 7 }),
});

function simulate(kind, layout, failovers) {
  const servers = [0, 1, 2].map((id) => ({ id, starts: 0, up: true, writable: id === 0, timeline: 1, log: [0] }));
  let primary = servers[0];
  for (const replica of servers.slice(1)) replica.source = primary;
  const moving = LAYOUTS[layout].length === 2;
  const members = LAYOUTS[layout].map((pool, index) => ({
    name: `${pool}${index}`,
    candidate: pool === 'write',
    health: UNKNOWN_HEALTH,
    target: servers[index],
    probed: undefined,
  }));
  let roles = initialRoles(members, false);
  let nowMs = 0;
  let lastWriteAtMs: number | undefined;
  let followed = primary;
  const writers = () =>
    members.filter(
      ({ name, health }) => roles.primaries.includes(name) && !roles.deposed.has(name) && takesWrites(health),
    );

  const probe = (member) => {
    const { target } = member;
    const replication = !target.source ? 'none' : target.source.up ? 'streaming' : 'stalled';
    const startedAtMs = ++nowMs;
    const observation = target.up
      ? { type: 'answered', report: report({ replication, ...KINDS[kind](target) }), startedAtMs, latencyMs: 1 }
      : { type: 'failed', error: new Error('down'), why: 'unreachable', startedAtMs };
    const limits = { nowMs, blacklistMs: 1000, maxBlacklistMs: 1000, onlyPrimary: writers().length === 0 };
    member.health = transition(member.health, observation, limits);
    if (target.up) member.probed = target;
    const context = { multiPrimary: false, followPromotion: true, overlapMs: 2500, lastWriteAtMs };
    roles = assignRoles(roles, members, context);
    // Thrown by hand, as this runs for every probe.
    if (writers().length > 1) throw new Error('two primaries');
    for (const { probed } of writers()) {
      if (probed === primary) followed = primary;
      if (probed !== followed) throw new Error(`server ${probed.id} takes writes after ${followed.id} was followed`);
    }
  };
  const run = (count, missed = []) => {
    for (let tick = 0; tick < count; tick++) {
      nowMs += TICK_MS;
      if (primary.up && primary.writable) primary.log = [...primary.log, primary.id];
      for (const server of servers)
        if (server.up && server.source?.up)
          Object.assign(server, { log: server.source.log, timeline: server.source.timeline });
      for (const [index, member] of members.entries())
        if (tick % 2 === 1 || !missed[(tick + index) % missed.length]) probe(member);
      if (writers().some(({ target }) => target.up && target.writable)) lastWriteAtMs = ++nowMs;
    }
  };
  const settle = () => {
    run(8);
    expect(
      writers().map(({ probed }) => probed.id),
      'who takes writes',
    ).toEqual([primary.id]);
  };
  const restart = (server, fields) =>
    Object.assign(server, { up: true, starts: server.starts + 1, promotedAt: undefined, ...fields });

  settle();
  for (const step of failovers) {
    const old = primary;
    const heirs = servers.filter(({ source }) => source === old);
    if (heirs.length === 0) break;
    const heir = heirs[step.heir % heirs.length];
    Object.assign(old, step.crash ? { up: false } : { writable: false });
    run(step.promoteAfter, step.missed);
    const timeline = Math.max(...servers.map((server) => server.timeline)) + 1;
    primary = Object.assign(heir, { source: undefined, writable: true, timeline, promotedAt: heir.log.length });
    for (let tick = 0; tick <= 14; tick++) {
      if (tick === step.repointAfter) for (const other of heirs) if (other !== heir) other.source = heir;
      if (moving && tick === step.writerAfter) members[0].target = heir;
      if (moving && tick === step.readerAfter) members[1].target = servers[step.readerTo];
      run(
        1,
        step.missed.slice(tick % 7).map((missed) => missed && tick % 2 === 0),
      );
    }
    settle();
    if (step.crash && step.comeback !== 'never' && !kind.includes('group')) {
      restart(old);
      if (moving && step.comeback === 'addressed' && !kind.includes('without positions')) members[0].target = old;
      run(8);
      if (moving) members[0].target = heir;
      settle();
    }
    if (step.rejoins) {
      restart(old, { source: heir, writable: false });
      settle();
    }
  }
}

describe.each(Object.keys(KINDS))('any sequence of failovers of %s', (kind) => {
  it.each(Object.keys(LAYOUTS))('ends with writes on the primary, never on two or a deposed one: %s', (layout) => {
    const property = fc.property(fc.array(failover, { minLength: 1, maxLength: 4 }), (steps) =>
      simulate(kind, layout, steps),
    );
    fc.assert(property, { seed: 14, numRuns: 40 });
  });
});
