/** Case and separators are ignored: `max_lag_ms` is as good as `maxLagMs`. */
export function looseSpelling(word: string): string {
  return word.toLowerCase().replace(/[-_ ]/g, '');
}

/** Edits between two words, where a swap of neighbours is one edit. */
function editDistance(from: string, to: string): number {
  let twoBack: number[] = [];
  let previous = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let row = 1; row <= from.length; row++) {
    const current = [row];
    for (let column = 1; column <= to.length; column++) {
      const swapped = from[row - 1] === to[column - 2] && from[row - 2] === to[column - 1];
      current[column] = Math.min(
        (previous[column] as number) + 1,
        (current[column - 1] as number) + 1,
        (previous[column - 1] as number) + (from[row - 1] === to[column - 1] ? 0 : 1),
        swapped ? (twoBack[column - 2] as number) + 1 : Infinity,
      );
    }
    [twoBack, previous] = [previous, current];
  }
  return previous[to.length] as number;
}

/** ` Did you mean "x"?` for the nearest of `known`, to go after a full stop; empty when none is near. */
export function didYouMean(word: string, known: Iterable<string>): string {
  const typed = looseSpelling(word);
  let nearest: string | undefined;
  let limit = Math.min(3, Math.max(1, Math.floor(typed.length / 3))) + 1;
  for (const name of known) {
    const spelled = looseSpelling(name);
    if (Math.abs(spelled.length - typed.length) > 3) continue;
    const distance = editDistance(typed, spelled);
    if (distance < limit) [nearest, limit] = [name, distance];
  }
  return nearest === undefined ? '' : ` Did you mean "${nearest}"?`;
}
