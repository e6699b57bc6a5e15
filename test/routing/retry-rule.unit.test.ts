import fc from 'fast-check';
import { expect, it } from 'vitest';
import { chooseRetryAction } from '../../src/routing/retry-rule.js';

const BROKEN = ['lost', 'dropped', 'silent', 'unanswered', 'no-room', 'unfit'] as const;
const attempts = (...kinds) =>
  fc.record({
    kind: fc.constantFrom(...kinds),
    sent: fc.boolean(),
    write: fc.boolean(),
    onPrimary: fc.boolean(),
    atomic: fc.boolean(),
    needsPrimary: fc.boolean(),
    overBudget: fc.boolean(),
    deaths: fc.nat(3),
  });
const always = (kinds, given, action) =>
  fc.assert(
    fc.property(attempts(...kinds), (attempt) => {
      expect(chooseRetryAction({ ...attempt, ...given })).toBe(action);
    }),
    { seed: 1 },
  );

it('never repeats a write that may have run', () => {
  always([...BROKEN, 'unreplicated'], { write: true, sent: true }, 'outcome-unknown');
  always(['unavailable', 'read-only'], { write: true, sent: true, onPrimary: true, atomic: false }, 'fail');
});

it('repeats what has surely not run', () => {
  always(BROKEN, { sent: false, overBudget: false, deaths: 0 }, 'again');
  always(['unavailable'], { atomic: true }, 'again');
});

it('stops a read at its budget, and at the second connection that dies under it', () => {
  always([...BROKEN, 'conflict', 'damaged', 'missing'], { write: false, overBudget: true }, 'fail');
  always(['lost', 'dropped'], { write: false, deaths: 2 }, 'fail');
  always(['lost', 'dropped'], { write: false, deaths: 1, overBudget: false }, 'again');
});

it("takes a primary's word for final", () => {
  always(['conflict', 'damaged', 'missing', 'needs-primary', 'statement'], { onPrimary: true }, 'fail');
});
