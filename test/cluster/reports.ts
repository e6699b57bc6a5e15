import type { Report } from '../../src/engines/report.js';

export function report(fields: Partial<Report> = {}): Report {
  return {
    serverId: 'server',
    writable: false,
    replication: 'streaming',
    written: undefined,
    applied: undefined,
    shipped: undefined,
    positionProblem: undefined,
    lineage: undefined,
    source: undefined,
    behindMs: undefined,
    ...fields,
  };
}
