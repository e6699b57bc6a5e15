import { CONTENDERS } from './contenders/index.js';
import { ENGINE_TITLES } from './markdown.js';
import { enginesOf, type Measurement, ratioTo } from './throughput.js';
import type { Workload } from './workloads.js';

interface Bar {
  label: string;
  ratio: number;
  ours: boolean;
  target?: number;
}

const COLUMN_WIDTH = 620;
const LABEL_WIDTH = 365;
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

function peerBars(measurements: Measurement[]): Bar[] {
  const [{ workload, contenders }] = measurements as [Measurement];
  return contenders
    .map((contender) => ({
      label: CONTENDERS[contender.name].title,
      ratio: ratioTo(contenders[0], contender, workload).median,
      ours: contender === contenders[1],
    }))
    .sort((a, b) => b.ratio - a.ratio);
}

function workloadBars(measurements: Measurement[]): Bar[] {
  return measurements.map(({ workload, contenders: [baseline, ours] }) => ({
    label: labelOf(workload),
    ratio: ratioTo(baseline, ours, workload).median,
    ours: true,
    target: workload.targets[0].ratio,
  }));
}

function labelOf({ title, callers }: Workload): string {
  return `${title.replaceAll('`', '')}, ${callers} caller${callers === 1 ? '' : 's'}`;
}

/** A column for each engine: every contender on the first workload, and below it this library on each. */
export function drawChart(measurements: Measurement[]): string {
  const [{ workload: first }] = measurements as [Measurement];
  const columns = enginesOf(measurements).map((engine) => {
    const own = measurements.filter((measurement) => measurement.engine === engine);
    return { title: ENGINE_TITLES[engine], upper: peerBars(own), lower: workloadBars(own) };
  });
  const bars = columns.flatMap(({ upper, lower }) => [...upper, ...lower]);
  const unit = BAR_SPACE / Math.max(1, ...bars.map(({ ratio, target = 0 }) => Math.max(ratio, target)));
  const upperTop = 62;
  const lowerTop = upperTop + 44 + ROW_HEIGHT * Math.max(...columns.map(({ upper }) => upper.length));
  const height = lowerTop + 24 + ROW_HEIGHT * Math.max(...columns.map(({ lower }) => lower.length));
  const width = MARGIN + COLUMN_WIDTH * columns.length;
  const heading = `Throughput ${first.delayMs} ms from the servers, as a multiple of the bare pools`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="Helvetica, Arial, sans-serif" font-size="13">`,
    `<title>${heading}</title>`,
    `<rect width="${width}" height="${height}" fill="#ffffff"/>`,
    text(MARGIN, 28, heading, 'font-size="17" font-weight="bold"'),
    ...columns.flatMap(({ title, upper, lower }, index) => {
      const left = MARGIN + index * COLUMN_WIDTH;
      return [
        ...panel(`${title}: ${labelOf(first)}`, upper, left, upperTop, unit),
        ...panel(`${title}: replicated-db, with a tick at each target`, lower, left, lowerTop, unit),
      ];
    }),
    '</svg>\n',
  ].join('\n');
}
