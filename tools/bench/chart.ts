import { CONTENDERS } from './contenders/index.js';
import { ENGINE_TITLES } from './markdown.js';
import type { Contest } from './throughput.js';
import { WORKLOADS } from './workloads.js';

interface Bar {
  label: string;
  ratio: number;
  ours: boolean;
  target?: number;
}

const COLUMN_WIDTH = 480;
const LABEL_WIDTH = 235;
const BAR_SPACE = 185;
const ROW_HEIGHT = 24;
const MARGIN = 16;
const [INK, OURS, OTHERS] = ['#24292f', '#0969da', '#afb8c1'];

function text(x: number, y: number, content: string, attributes = ''): string {
  return `<text x="${x}" y="${y}" fill="${INK}" ${attributes}>${content}</text>`;
}

function panel(title: string, bars: Bar[], left: number, top: number, unit: number): string[] {
  if (bars.length === 0) return [];
  const xOf = (ratio: number) => Math.round(left + LABEL_WIDTH + ratio * unit);
  const rows = bars.flatMap(({ label, ratio, ours, target }, index) => {
    const y = top + 12 + index * ROW_HEIGHT;
    return [
      text(xOf(0) - 8, y + 13, label, 'text-anchor="end"'),
      `<rect x="${xOf(0)}" y="${y}" width="${xOf(ratio) - xOf(0)}" height="17" fill="${ours ? OURS : OTHERS}"/>`,
      ...(target ? [`<rect x="${xOf(target) - 1}" y="${y - 2}" width="2" height="21" fill="${INK}"/>`] : []),
      text(xOf(Math.max(ratio, target ?? 0)) + 6, y + 13, ratio.toFixed(2)),
    ];
  });
  return [text(left, top, title, 'font-weight="bold"'), ...rows];
}

function peerBars(contests: Contest[]): Bar[] {
  return (contests.find(({ workload }) => workload === 'point')?.standings ?? [])
    .map(({ name, ratio }) => ({ label: CONTENDERS[name].title, ratio: ratio.median, ours: name === 'ours' }))
    .sort((a, b) => b.ratio - a.ratio);
}

function workloadBars(contests: Contest[]): Bar[] {
  return contests.flatMap(({ workload, standings: [, { ratio }] }) => {
    const { title, target } = WORKLOADS[workload];
    return target.of === 'perSecond' ? [{ label: title, ratio: ratio.median, ours: true, target: target.ratio }] : [];
  });
}

/** A column for each engine: every contender on point selects, and below it this library on each workload. */
export function drawChart(contests: Contest[]): string {
  const columns = [...new Set(contests.map(({ engine }) => engine))].map((engine) => {
    const own = contests.filter((contest) => contest.engine === engine);
    return { title: ENGINE_TITLES[engine], upper: peerBars(own), lower: workloadBars(own) };
  });
  const bars = columns.flatMap(({ upper, lower }) => [...upper, ...lower]);
  const unit = BAR_SPACE / Math.max(1, ...bars.map(({ ratio, target = 0 }) => Math.max(ratio, target)));
  const upperTop = 62;
  const lowerTop = upperTop + 44 + ROW_HEIGHT * Math.max(...columns.map(({ upper }) => upper.length));
  const height = lowerTop + 24 + ROW_HEIGHT * Math.max(...columns.map(({ lower }) => lower.length));
  const width = MARGIN + COLUMN_WIDTH * columns.length;
  const heading = 'Throughput, as a multiple of the bare pools';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="Helvetica, Arial, sans-serif" font-size="13">`,
    `<title>${heading}</title>`,
    `<rect width="${width}" height="${height}" fill="#ffffff"/>`,
    text(MARGIN, 28, heading, 'font-size="17" font-weight="bold"'),
    ...columns.flatMap(({ title, upper, lower }, index) => {
      const left = MARGIN + index * COLUMN_WIDTH;
      return [
        ...panel(`${title}: point selects, 32 callers`, upper, left, upperTop, unit),
        ...panel(`${title}: replicated-db, with a tick at each target`, lower, left, lowerTop, unit),
      ];
    }),
    '</svg>\n',
  ].join('\n');
}
