export const RULES = {
  'applied-twice': 'A write was applied twice',
  missing: 'An acknowledged write is missing',
  'not-on-primary': 'A write ran on a node that was not the primary',
  'failed-but-applied': 'A write was applied although it failed for certain or was rolled back',
  torn: 'A transaction was applied in part',
  'write-failed': 'A write failed while the primary was well',
  'read-failed': 'A read failed while a node could serve it',
  stale: "A read missed its caller's write",
  'wrong-answer': 'A read or stream gave wrong rows, or named the wrong node',
  'read-on-deposed': 'A replaced primary served a read before it rejoined',
  'not-followed': 'A promotion was not followed',
  unsettled: 'A call never settled',
  leak: 'A connection leaked',
  uncaught: 'An error went uncaught',
} as const;

/** What no client can prevent, or the documentation allows. It is counted apart. */
export const ALLOWANCES = {
  'lost-by-promotion': 'Acknowledged writes that an asynchronous promotion lost',
  'read-of-lost-write': 'Reads that missed such a write',
  'unknown-applied': 'Writes with `OUTCOME_UNKNOWN` that were applied, once',
  'unknown-not-applied': 'Writes with `OUTCOME_UNKNOWN` that were not applied',
  'write-in-outage': 'Other writes that failed with their primary, and left nothing',
  'read-in-outage': 'Reads that failed when no node could serve them',
  'read-under-two-deaths': 'Reads that stopped because two servers went down under them',
  'bound-read-lost': 'Streams and read-only transactions that lost their node midway',
  unproven: 'Stale reads outside a session while the primary was gone, announced by `read:unproven`',
} as const;

export type Rule = keyof typeof RULES;
export type Allowance = keyof typeof ALLOWANCES;

export class Verdict {
  readonly violations: { rule: Rule; evidence: unknown }[] = [];
  readonly allowed: Partial<Record<Allowance, number>> = {};

  violate(rule: Rule, evidence: unknown): void {
    this.violations.push({ rule, evidence });
  }

  allow(allowance: Allowance): void {
    this.allowed[allowance] = (this.allowed[allowance] ?? 0) + 1;
  }
}
