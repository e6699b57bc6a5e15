import type { Engine } from '../servers/index.js';
import { ENGINE_TITLES, table } from './markdown.js';

/** A figure of one engine, held against its target. */
export interface Finding {
  engine: Engine;
  what: string;
  target: string;
  figure: string;
  met: boolean;
}

/** A row for each target and a column for each engine. */
export function findingsTable(heading: string, findings: Finding[]): string {
  const engines = [...new Set(findings.map(({ engine }) => engine))];
  const targets = new Map(findings.map(({ what, target }) => [what, target]));
  const cell = (what: string, engine: Engine) => {
    const finding = findings.find((each) => each.what === what && each.engine === engine);
    return finding ? `${finding.figure}: ${finding.met ? 'met' : '**missed**'}` : '';
  };
  return table(
    [heading, 'Target', ...engines.map((engine) => ENGINE_TITLES[engine])],
    [...targets].map(([what, target]) => [what, target, ...engines.map((engine) => cell(what, engine))]),
  );
}
