/** A place in PostgreSQL's write-ahead log. */
export interface LsnPosition {
  readonly kind: 'lsn';
  /** The system identifier, shared by a primary and its physical standbys. */
  readonly system: bigint;
  readonly timeline: number;
  readonly lsn: bigint;
}

export interface WalLayout {
  readonly pageBytes: bigint;
  readonly segmentBytes: bigint;
}

const PAGE_HEADER_BYTES = 24n;
const SEGMENT_HEADER_BYTES = 40n;
const PARTIAL_RECORD_BYTES = 65_536n;

/** From the server's `16/B374D848`. */
export function parseLsn(text: string): bigint {
  const [high, low] = text.split('/');
  return (BigInt(`0x${high}`) << 32n) + BigInt(`0x${low}`);
}

/** The insert position skips the header of a fresh page, but a standby that has replayed everything stops before it. */
export function endOfLastRecord(insertLsn: bigint, { pageBytes, segmentBytes }: WalLayout): bigint {
  if (insertLsn % segmentBytes === SEGMENT_HEADER_BYTES) return insertLsn - SEGMENT_HEADER_BYTES;
  return insertLsn % pageBytes === PAGE_HEADER_BYTES ? insertLsn - PAGE_HEADER_BYTES : insertLsn;
}

/** A background flush stops at a page's end, perhaps inside a record that no standby can replay yet. */
export function replayableLsn(flushLsn: bigint, { pageBytes }: WalLayout): bigint {
  return flushLsn % pageBytes === 0n ? flushLsn - PARTIAL_RECORD_BYTES : flushLsn;
}
