type Interval = readonly [first: bigint, last: bigint];

/** MySQL's GTID set: for each `uuid` or `uuid:tag`, sorted intervals that neither overlap nor touch. */
export interface MySqlPosition {
  readonly kind: 'mysql';
  readonly sources: ReadonlyMap<string, readonly Interval[]>;
}

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const TAG = /^[a-z_][a-z0-9_]{0,31}$/;
const INTERVAL = /^(\d{1,19})(?:-(\d{1,19}))?$/;

/** From `uuid:1-5:8:tag:1-2,uuid:3`; undefined if the text is anything else. */
export function parseGtidSet(text: string): MySqlPosition | undefined {
  const sources = new Map<string, Interval[]>();
  for (const member of text.trim() === '' ? [] : text.toLowerCase().split(',')) {
    const [uuid = '', ...parts] = member.trim().split(':');
    if (!UUID.test(uuid) || parts.length === 0) return undefined;
    let source = uuid;
    for (const part of parts) {
      const [, first, last = first] = INTERVAL.exec(part) ?? [];
      if (TAG.test(part)) source = `${uuid}:${part}`;
      else if (first === undefined || last === undefined || BigInt(last) < BigInt(first)) return undefined;
      else if (sources.has(source)) sources.get(source)?.push([BigInt(first), BigInt(last)]);
      else sources.set(source, [[BigInt(first), BigInt(last)]]);
    }
  }
  return { kind: 'mysql', sources: new Map([...sources].map(([source, intervals]) => [source, join(intervals)])) };
}

export function formatGtidSet({ sources }: MySqlPosition): string {
  const format = ([first, last]: Interval): string => (first === last ? `${first}` : `${first}-${last}`);
  return [...sources]
    .map(([source, intervals]) => [source, ...intervals.map(format)].join(':'))
    .sort()
    .join(',');
}

export function containsGtidSet(have: MySqlPosition, need: MySqlPosition): boolean {
  for (const [source, intervals] of need.sources) {
    const had = have.sources.get(source) ?? [];
    if (!intervals.every(([first, last]) => had.some(([from, to]) => from <= first && last <= to))) return false;
  }
  return true;
}

export function uniteGtidSets(a: MySqlPosition, b: MySqlPosition): MySqlPosition {
  const sources = new Map(a.sources);
  for (const [source, intervals] of b.sources)
    sources.set(source, join([...(sources.get(source) ?? []), ...intervals]));
  return { kind: 'mysql', sources };
}

function join(intervals: readonly Interval[]): Interval[] {
  const joined: Interval[] = [];
  for (const [first, last] of intervals.toSorted(([a], [b]) => Number(a - b))) {
    const previous = joined.at(-1);
    if (!previous || first > previous[1] + 1n) joined.push([first, last]);
    else if (last > previous[1]) joined[joined.length - 1] = [previous[0], last];
  }
  return joined;
}
