/** By nearest rank. `sorted` is ascending. */
export function percentile(sorted: ArrayLike<number>, share: number): number {
  return sorted[Math.max(0, Math.ceil(share * sorted.length) - 1)] ?? Number.NaN;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

export interface Ratio {
  median: number;
  least: number;
  most: number;
}

/** Round by round, so that a slow spell of the machine falls on both sides. */
export function ratioOf<Key extends string>(
  key: Key,
  rounds: Record<Key, number>[],
  base: Record<Key, number>[],
): Ratio {
  const ratios = rounds.map((round, index) => round[key] / (base[index]?.[key] ?? Number.NaN));
  return { median: median(ratios), least: Math.min(...ratios), most: Math.max(...ratios) };
}

export function formatRatio({ median, least, most }: Ratio): string {
  return `${median.toFixed(2)} (${least.toFixed(2)} to ${most.toFixed(2)})`;
}
