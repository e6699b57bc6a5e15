import type { Node } from '../../cluster/node/node.js';

export type Labels = Readonly<Record<string, string>>;

export const NODE_LABELS: readonly string[] = ['database', 'node', 'pool'];

/** Without a node its two labels are empty, which Prometheus takes as absent. */
export function labelsOf(database: string, node: Node | undefined): Labels {
  return { database, node: node?.name ?? '', pool: node?.pool ?? '' };
}
