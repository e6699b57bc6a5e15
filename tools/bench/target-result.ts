import type { Engine } from '../servers/index.js';
import { ENGINE_TITLES, table } from './markdown.js';

/** A figure of one engine, held against its target. */
export interface TargetResult {
  engine: Engine;
  what: string;
  target: string;
  figure: string;
  met: boolean;
}

/** A row for each target and a column for each engine. */
export function targetsTable(results: TargetResult[]): string {
  if (results.length === 0) return '';
  const engines = [...new Set(results.map(({ engine }) => engine))];
  const targets = new Map(results.map(({ what, target }) => [what, target]));
  const cell = (what: string, engine: Engine) => {
    const result = results.find((each) => each.what === what && each.engine === engine);
    return result ? `${result.figure}: ${result.met ? 'met' : '**missed**'}` : '';
  };
  return table(
    ['Measured', 'Target', ...engines.map((engine) => ENGINE_TITLES[engine])],
    [...targets].map(([what, target]) => [what, target, ...engines.map((engine) => cell(what, engine))]),
  );
}
