import { createConnection } from 'mysql2/promise';
import { Client } from 'pg';
import { onMysql, onPg } from './bare.js';
import { type Endpoint, endpoints, inTurn, type Open, type Statements } from './contender.js';

/** As deep as this library's own. */
const DEPTH = 64;

async function connectPg(endpoint: Endpoint): Promise<Statements> {
  const client = new Client({ ...endpoint, pipeline: true });
  await client.connect();
  return onPg(client, true);
}

async function connectMysql(endpoint: Endpoint): Promise<Statements> {
  return onMysql(await createConnection({ ...endpoint, pipelining: DEPTH }), false);
}

/** The fastest way to use the drivers by hand: one pipelining connection to each node. */
export const openPipelined: Open = async ({ config }) => {
  const { primary, replicas } = endpoints(config);
  const connect = config.dialect === 'postgres' ? connectPg : connectMysql;
  const nextReplica = inTurn(await Promise.all(replicas.map(connect)));
  return { ...(await connect(primary)), read: (lookup, values) => nextReplica().read(lookup, values) };
};
