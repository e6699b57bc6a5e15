import { table } from '../../bench/markdown.js';
import { TWIN_RULES, type TwinViolation } from './check.js';
import { DISTURBANCE_NAMES, DISTURBANCES } from './disturbances.js';
import type { TrialHistory, TwinHistory } from './history.js';

export interface TwinResult {
  history: TwinHistory;
  violations: TwinViolation[];
}

const EXAMPLES_OF_A_RULE = 3;

function countByRule(violations: TwinViolation[]): string {
  const counts = Object.keys(TWIN_RULES).map((name) => [name, violations.filter(({ rule }) => rule === name).length]);
  return counts.flatMap(([name, count]) => (count ? [`${count} ${name}`] : [])).join(', ') || 'none';
}

/** A row for each disturbance, and for each engine its calls, those that the bare pools failed, and the violations. */
export function tabulateTwin(results: Map<string, TwinResult>): string {
  const cells = (name: string, { history, violations }: TwinResult) => {
    const pairs = history.trials.filter(({ disturbance }) => disturbance === name).flatMap((trial) => trial.pairs);
    if (pairs.length === 0) return ['', '', ''];
    const failedOnBare = pairs.filter(({ bare }) => bare.answer === undefined).length;
    return [pairs.length, failedOnBare, countByRule(violations.filter(({ trial }) => trial?.disturbance === name))];
  };
  const rows = DISTURBANCE_NAMES.map((name) => [
    DISTURBANCES[name].title,
    ...[...results.values()].flatMap((result) => cells(name, result)),
  ]);
  const uncaught = [...results.values()].flatMap(({ history }) => ['', '', history.uncaught.length]);
  return table(
    ['Disturbance', ...[...results.keys()].flatMap((title) => [`${title}: calls`, 'Failed on bare', 'Violations'])],
    [...rows.filter((row) => row.slice(1).some(Boolean)), ['Uncaught errors', ...uncaught]],
  );
}

/** For each trial that has any: the first few violations of each rule, and what the library announced. */
export function twinExamples(violations: TwinViolation[]): string[] {
  const describe = (trial: TrialHistory | undefined) => {
    const own = violations.filter((violation) => violation.trial === trial);
    const examples = Object.keys(TWIN_RULES).flatMap((name) =>
      own.filter(({ rule }) => rule === name).slice(0, EXAMPLES_OF_A_RULE),
    );
    return [
      `${trial?.title ?? 'The whole run'}: ${countByRule(own)}`,
      ...examples.map(({ rule, evidence }) => `  ${TWIN_RULES[rule]}: ${JSON.stringify(evidence)}`),
      ...(trial?.events ?? []).map((event) => `    ${event}`),
    ];
  };
  return [...new Set(violations.map(({ trial }) => trial))].flatMap(describe);
}
