import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseMariaDbGtids } from '../../src/engines/mysql/mariadb-gtid.js';
import { parseGtidSet } from '../../src/engines/mysql/mysql-gtid.js';
import { covers, formatPosition, merge, parsePosition, reaches } from '../../src/engines/position.js';
import { endOfLastRecord, parseLsn } from '../../src/engines/postgres/lsn.js';
import { mergeMarks } from '../../src/session/mark.js';
import { databaseKey, findMark, formatToken, MAX_TOKEN_CHARS, parseToken } from '../../src/session/token.js';

const SEEDED = { seed: 20_261_220, numRuns: 300 };
const [A, B] = ['aaaaaaaa-0000-0000-0000-000000000001', 'bbbbbbbb-0000-0000-0000-000000000002'];

const lsn = (value, timeline = 1, system = 7n) => ({ kind: 'lsn', system, timeline, lsn: BigInt(value) }) as const;
const gtids = fc.uniqueArray(
  fc.tuple(fc.constantFrom(A, B, `${A}:tag`), fc.integer({ min: 1, max: 8 })).map((parts) => parts.join(':')),
);
const POSITIONS = {
  postgres: fc.nat(20).map((value) => lsn(value)),
  mariadb: fc
    .uniqueArray(fc.tuple(fc.nat(2), fc.nat(5)), { selector: ([domain]) => domain })
    .map((domains) => parseMariaDbGtids(domains.map(([domain, sequence]) => `${domain}-1-${sequence}`).join())),
  mysql: gtids.map((list) => parseGtidSet(list.join())),
};

describe.each(Object.entries(POSITIONS))('%s positions of one history', (_, position) => {
  const forAll = (check) => fc.assert(fc.property(position, position, position, check), SEEDED);

  it('are partly ordered by covers', () => {
    forAll((a, b, c) => {
      expect(covers(a, a)).toBe(true);
      if (covers(a, b) && covers(b, c)) expect(covers(a, c)).toBe(true);
      if (covers(a, b) && covers(b, a)) expect(formatPosition(a)).toBe(formatPosition(b));
    });
  });

  it('merge to the least position that covers both, in any order', () => {
    forAll((a, b, c) => {
      expect(covers(c, merge(a, b))).toBe(covers(c, a) && covers(c, b));
      expect(covers(merge(a, b), a) && covers(merge(a, b), b)).toBe(true);
      expect(formatPosition(merge(merge(a, b), c))).toBe(formatPosition(merge(c, merge(b, a))));
    });
  });

  it('survive a token', () => {
    forAll((a) => {
      const marks = new Map([
        [databaseKey('f', 'a'), { position: a, writtenAtEpochMs: 1_800_000_000_000, pinned: false }],
      ]);
      expect(parseToken(formatToken(marks))).toEqual(marks);
    });
  });
});

it('compares GTID sets as the sets of their transactions', () => {
  const agrees = (have, need) =>
    covers(parseGtidSet(have.join()), parseGtidSet(need.join())) === need.every((gtid) => have.includes(gtid));
  fc.assert(
    fc.property(gtids, gtids, (have, need) => agrees(have, need) && agrees([...have, ...need], need)),
    SEEDED,
  );
});

it('reads GTID sets as MySQL prints them: gaps, line breaks, capitals and tags', () => {
  const set = parseGtidSet(`${A.toUpperCase()}:1-5:11:47-49:batch:1-2,\n${B}:6:1-5`);
  expect(formatPosition(set)).toBe(`g${A}:1-5:11:47-49,${A}:batch:1-2,${B}:1-6`);
  expect([`${A}:5-1`, `${A}`, 'x:1', `${A}:1;`].map(parseGtidSet)).toEqual(Array(4).fill(undefined));
});

it('proves nothing across a promotion or between systems', () => {
  const pairs = [
    [lsn(900, 1), lsn(100, 2)],
    [lsn(900, 2), lsn(100, 1)],
    [parseMariaDbGtids('0-1-900'), parseMariaDbGtids('0-2-100')],
  ];
  expect(pairs.map(([have, need]) => [covers(have, need), reaches(have, need)])).toEqual(Array(3).fill([false, true]));
  expect(reaches(lsn(900, 1, 8n), lsn(100))).toBe(false);
  const [a, b] = pairs[0].map((position, index) => ({ position, writtenAtEpochMs: index, pinned: false }));
  expect(mergeMarks(a, b).position).toBeUndefined();
});

it('steps back over the header of a fresh page or segment', () => {
  const layout = { pageBytes: 8192n, segmentBytes: 2n ** 24n };
  const ends = ['0/4000028', '1/4002018', '0/4002028'].map((text) => endOfLastRecord(parseLsn(text), layout));
  expect(ends).toEqual([0x4000000n, 0x104002000n, 0x4002028n]);
});

describe('tokens', () => {
  // Users have stored tokens like this one, and every later version must read them.
  const FORMAT_1 = `v1~${databaseKey('postgres app', 'db1:5432/app')}.wmywpiww0.cDctMS00MDAwMDAw~AAAAABBBBB.pmywpiww0.bTAtMS00Mg~CCCCCDDDDD.w0.`;

  it('reads and writes format 1', () => {
    expect(databaseKey('postgres app', 'db1:5432/app')).toBe('xiLkmlnQa1');
    expect([...parseToken(FORMAT_1).values()]).toEqual([
      { position: lsn(0x4000000), writtenAtEpochMs: 1_800_000_000_000, pinned: false },
      { position: parsePosition('m0-1-42'), writtenAtEpochMs: 1_800_000_000_000, pinned: true },
      { position: undefined, writtenAtEpochMs: 0, pinned: false },
    ]);
    expect(formatToken(parseToken(FORMAT_1))).toBe(FORMAT_1);
  });

  it('counts a mark made under another address, without its position', () => {
    const marks = parseToken(FORMAT_1);
    expect(findMark(marks, databaseKey('postgres app', 'other:5432/app'))).toMatchObject({ position: undefined });
    expect(findMark(marks, databaseKey('postgres shop', 'db1:5432/shop'))).toBeUndefined();
  });

  it('stays within its size by leaving out positions before marks', () => {
    const mark = (index) => [
      databaseKey(`${index}`, ''),
      { position: lsn(2n ** 60n, 1, 2n ** 63n), writtenAtEpochMs: 1e12 + index, pinned: false },
    ];
    const tokenOf = (count) => formatToken(new Map(Array.from({ length: count }, (_, index) => mark(index))));
    expect(parseToken(tokenOf(100)).size).toBe(100);
    expect(tokenOf(1000).length).toBeLessThanOrEqual(MAX_TOKEN_CHARS);
    expect(parseToken(tokenOf(1000)).has(mark(999)[0])).toBe(true);
  });

  it('never throws on damage', () => {
    const damaged = fc.tuple(fc.nat(FORMAT_1.length), fc.nat(9), fc.string({ unit: 'binary' }));
    const parses = ([index, cut, text]) =>
      parseToken(FORMAT_1.slice(0, index) + text + FORMAT_1.slice(index + cut)).size <= 3;
    fc.assert(fc.property(damaged, parses), SEEDED);
  });
});
