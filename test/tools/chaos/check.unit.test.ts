import { describe, expect, test } from 'vitest';
import { check } from '../../../tools/chaos/check.js';
import type { Fault, History, Read, Write } from '../../../tools/chaos/history.js';
import { ALLOWANCES, type Allowance, RULES, type Rule } from '../../../tools/chaos/verdict.js';
import { RowUnion } from '../../../tools/chaos/written-rows.js';

const EMPTY: History = {
  exactlyOnce: false,
  retries: 0,
  settledCommits: [],
  throughAddresses: false,
  nodes: ['a', 'b', 'c'],
  firstPrimary: 'a',
  reads: [],
  writes: [],
  faults: [],
  promotions: [],
  finalRows: [],
  strayRows: [],
  leaks: [],
  uncaught: [],
};

const during = (startMs: number) => ({ startMs, endMs: startMs + 10 });
const write = (fields: Partial<Write> = {}): Write => ({ kind: 'write', id: 1, parts: 1, ...during(5000), ...fields });
const read = (fields: Partial<Read> = {}): Read => ({ kind: 'read', ...during(5100), ...fields });
const row = (node = 'a', id = 1, part = 1) => ({ id, part, node });
const failed = (code = 'NO_NODE_AVAILABLE') => ({ error: { code, message: '' } });
const fault = (node: string, kind: Fault['kind'] = 'cut', endMs = 6000): Fault => ({
  kind,
  node,
  startMs: 1000,
  endMs,
});

const justCut = (node: string): Fault => ({ ...fault(node), startMs: 5105 });

const written = { writes: [write()], finalRows: [row()] };
const promotion = { from: 'a', to: 'b', ...during(7000), followed: true };
const promoted = { promotions: [promotion] };
const unknownWrite = { writes: [write(failed('OUTCOME_UNKNOWN'))], faults: [fault('a')] };
const missing = (scope: 'instance' | 'session' | 'token', fields: Partial<Read> = {}) => ({
  reads: [read({ follows: { writeId: 1, scope, rowsSeen: 0 }, ...fields })],
});
const failedInSession = { reads: [read({ follows: { writeId: 1, scope: 'session' }, ...failed() })] };

const VIOLATIONS: [string, Rule, Partial<History>][] = [
  ['two copies of a row', 'applied-twice', { ...written, finalRows: [row(), row()] }],
  [
    'a write sent again to the new primary',
    'applied-twice',
    { ...promoted, writes: [write({ endMs: 8000 })], finalRows: [row('b')], strayRows: [row('a')] },
  ],
  ['a write that is nowhere', 'missing', { writes: [write()] }],
  ['a write that even the old primary lacks', 'missing', { ...promoted, writes: [write()] }],
  ['a write gone without a promotion', 'missing', { writes: [write()], strayRows: [row()] }],
  [
    'a gap before a write that survived',
    'missing',
    { ...promoted, writes: [write(), write({ id: 2, ...during(6000) })], finalRows: [row('a', 2)], strayRows: [row()] },
  ],
  ['a write on a replica', 'not-on-primary', { ...written, finalRows: [row('b')] }],
  ['a write on the successor, too early', 'not-on-primary', { ...promoted, ...written, finalRows: [row('b')] }],
  ['a write on the old primary', 'not-on-primary', { ...promoted, ...written, writes: [write(during(8000))] }],
  ['a refused write with a row', 'failed-but-applied', { ...written, writes: [write(failed())], faults: [fault('a')] }],
  [
    'a rollback with rows',
    'failed-but-applied',
    { ...written, writes: [write({ kind: 'rollback', ...failed('ROLLED_BACK') })] },
  ],
  ['half a transaction', 'torn', { ...written, writes: [write({ kind: 'transaction', parts: 2 })] }],
  ["a write failed by a replica's fault", 'write-failed', { writes: [write(failed())], faults: [fault('b')] }],
  ['a write failed by a freeze', 'write-failed', { ...unknownWrite, faults: [fault('a', 'freeze')] }],
  [
    'a stream ended by a freeze',
    'read-failed',
    { reads: [read({ kind: 'stream', boundTo: 'b', ...failed() })], faults: [fault('b', 'freeze')] },
  ],
  [
    'a write failed long after, through addresses',
    'write-failed',
    { writes: [write(failed())], faults: [fault('a', 'cut', 2500)], throughAddresses: true },
  ],
  ['a write failed long after', 'write-failed', { writes: [write(failed())], faults: [fault('a', 'cut', 3000)] }],
  [
    'a read that one death has failed',
    'read-failed',
    { reads: [read(failed('ECONNRESET'))], faults: [fault('a'), justCut('b')] },
  ],
  ['a failed read with one node left', 'read-failed', { reads: [read(failed())], faults: [fault('a'), fault('b')] }],
  [
    'a failed read with a paused node left',
    'read-failed',
    { reads: [read(failed())], faults: [fault('a'), fault('b'), fault('c', 'pause')] },
  ],
  [
    'a failed read just after a node came back',
    'read-failed',
    { reads: [read(failed())], faults: [fault('a'), fault('b'), fault('c', 'cut', 5099)] },
  ],
  ["a session's read with the primary left", 'read-failed', { ...failedInSession, faults: [fault('b'), fault('c')] }],
  [
    "a stream ended by another node's fault",
    'read-failed',
    { reads: [read({ kind: 'stream', boundTo: 'b', ...failed() })], faults: [fault('c')] },
  ],
  ["a read that got its neighbour's cancel", 'read-failed', { reads: [read(failed('AbortError'))] }],
  ['a stale read in a session', 'stale', { ...written, ...missing('session') }],
  [
    'a stale read with a token, even if announced',
    'stale',
    { ...written, ...missing('token', { announcedUnproven: true }), faults: [fault('a')] },
  ],
  ['a stale read that was not announced', 'stale', { ...written, ...missing('instance'), faults: [fault('a')] }],
  ['a stale read with the primary well', 'stale', { ...written, ...missing('instance', { announcedUnproven: true }) }],
  ["another read's rows", 'wrong-answer', { reads: [read({ expected: 'item 1', received: 'item 2' })] }],
  ['a read on the old primary', 'read-on-deposed', { reads: [read({ node: 'a' })], faults: [fault('a', 'deposed')] }],
  ['an unknown outcome in spite of the commit log', 'write-failed', { ...unknownWrite, exactlyOnce: true }],
  [
    'a write that a synchronous promotion lost',
    'missing',
    { ...promoted, writes: [write()], strayRows: [row()], exactlyOnce: true },
  ],
  [
    'a read-only transaction that was not moved by its retry',
    'read-failed',
    {
      reads: [read({ kind: 'read-only transaction', boundTo: 'b', ...failed() })],
      faults: [fault('b')],
      exactlyOnce: true,
    },
  ],
  ['an ignored promotion', 'not-followed', { promotions: [{ ...promotion, followed: false }] }],
  ['a read without an end', 'unsettled', { reads: [read({ endMs: undefined })] }],
  ['a write without an end', 'unsettled', { writes: [write({ endMs: undefined })] }],
  ['an open socket', 'leak', { leaks: ['a has 1 connection'] }],
  ['an unhandled rejection', 'uncaught', { uncaught: ['Error'] }],
];

const ALLOWED: [Allowance[], Partial<History>][] = [
  [[], { ...written, reads: [read({ follows: { writeId: 1, scope: 'token', rowsSeen: 1 } })] }],
  [[], { ...promoted, writes: [write({ endMs: 8000 })], finalRows: [row('b')] }],
  [[], { writes: [write({ kind: 'rollback', ...failed('ROLLED_BACK') })] }],
  [[], { reads: [read({ kind: 'cancelled read', ...failed('QUERY_TIMEOUT') })] }],
  [
    ['lost-by-promotion', 'read-of-lost-write'],
    { ...promoted, writes: [write()], strayRows: [row()], ...missing('token') },
  ],
  [['unknown-not-applied'], { ...unknownWrite, faults: [fault('a', 'freeze')], throughAddresses: true }],
  [
    [],
    { ...promoted, writes: [write({ endMs: 8000 })], finalRows: [row('b')], strayRows: [row('a')], exactlyOnce: true },
  ],
  [
    ['write-in-outage'],
    { writes: [write({ endMs: 15_000, ...failed() })], faults: [fault('a', 'kill', 20_000)], exactlyOnce: true },
  ],
  [['unknown-applied'], { ...unknownWrite, finalRows: [row()] }],
  [['unknown-not-applied'], unknownWrite],
  [['write-in-outage'], { writes: [write(failed('TRANSACTION_LOST'))], faults: [fault('a')] }],
  [['read-in-outage'], { reads: [read(failed())], faults: [fault('a'), fault('b', 'kill'), fault('c', 'freeze')] }],
  [['read-in-outage'], { ...failedInSession, faults: [fault('a')] }],
  [['read-under-two-deaths'], { reads: [read(failed('ECONNRESET'))], faults: [justCut('a'), justCut('b')] }],
  [['bound-read-lost'], { reads: [read({ kind: 'stream', boundTo: 'b', ...failed() })], faults: [fault('b')] }],
  [['unproven'], { ...written, ...missing('instance', { announcedUnproven: true }), faults: [fault('a')] }],
];

describe('the checker', () => {
  test.each(VIOLATIONS)('rejects %s', (_, rule, history) => {
    expect(check({ ...EMPTY, ...history }).violations.map((violation) => violation.rule)).toEqual([rule]);
  });

  test.each(ALLOWED)('accepts case %#, counting %j apart', (allowances, history) => {
    const { violations, allowed } = check({ ...EMPTY, ...history });
    expect(violations).toEqual([]);
    expect(allowed).toEqual(Object.fromEntries(allowances.map((name) => [name, 1])));
  });

  test('has a case here for every rule and allowance', () => {
    expect(new Set(VIOLATIONS.map(([, rule]) => rule))).toEqual(new Set(Object.keys(RULES)));
    expect(new Set(ALLOWED.flatMap(([names]) => names))).toEqual(new Set(Object.keys(ALLOWANCES)));
  });
});

test('replicated copies of a row are not strays, but a second copy on one server is', () => {
  const union = new RowUnion();
  union.add([row(), row('a', 2)]);
  union.add([row(), row('a', 2), row('a', 2), row('b', 3)]);
  expect(union.without([row(), row('a', 2)])).toEqual([row('a', 2), row('b', 3)]);
});
