import { createPoolCluster } from 'mysql2/promise';
import { onMysql } from './bare.js';
import { CONNECTIONS, endpoints, type Open } from './contender.js';

/** By default it drops a failing node for good. This gives it the length of our own ban. */
const RESTORE_NODE_MS = 1000;

export const openPoolCluster: Open = ({ config }) => {
  const { primary, replicas } = endpoints(config);
  const cluster = createPoolCluster({ restoreNodeTimeout: RESTORE_NODE_MS });
  cluster.add('primary', { ...primary, connectionLimit: CONNECTIONS });
  for (const [index, replica] of replicas.entries())
    cluster.add(`replica${index}`, { ...replica, connectionLimit: CONNECTIONS });
  return { ...onMysql(cluster.of('primary'), false), read: onMysql(cluster.of('replica*', 'RR'), false).read };
};
