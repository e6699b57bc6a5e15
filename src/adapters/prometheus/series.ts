import type { Labels } from './labels.js';

interface Removable {
  remove(labels: Labels): void;
}

/** The series that one database has made. prom-client removes a series only by its exact labels. */
export class Series {
  readonly #byMetric = new Map<Removable, Map<string, Labels>>();

  /** Returns the labels, for the call that makes the series. */
  note(metric: Removable, labels: Labels): Labels {
    const known = this.#byMetric.get(metric) ?? new Map<string, Labels>();
    this.#byMetric.set(metric, known.set(Object.values(labels).join('\n'), labels));
    return labels;
  }

  remove(isGone: (labels: Labels) => boolean): void {
    for (const [metric, known] of this.#byMetric) {
      for (const [key, labels] of known) {
        if (!isGone(labels)) continue;
        metric.remove(labels);
        known.delete(key);
      }
    }
  }
}
