import postgres from 'postgres';
import { CONNECTIONS, type Contender, endpoints, type Open, type Statements, splitByHand } from './contender.js';

// `unsafe` takes text, and with `prepare` it is sent as a tagged template would be.
const PREPARE = { prepare: true };

function on(sql: Pick<postgres.Sql, 'unsafe'>): Statements {
  return {
    read: async (lookup, values) => await sql.unsafe(lookup.sql, values as number[], PREPARE),
    write: async (text, values) => (await sql.unsafe(text, values as number[], PREPARE)).count,
  };
}

function connect(options: object): Contender {
  const sql = postgres({ max: CONNECTIONS, ...options });
  return { ...on(sql), transaction: (body) => sql.begin((tx) => body(on(tx))) };
}

export const openInTurn: Open = ({ config }) => splitByHand(config, connect);

/** Its own way to survive a node: a list of hosts, and the kind of server wanted. */
export const openWithHostList: Open = ({ config }) => {
  const { primary, replicas } = endpoints(config);
  const nodes = [...replicas, primary];
  const hosts = { ...primary, host: nodes.map(({ host }) => host), port: nodes.map(({ port }) => port) };
  const reader = connect({ ...hosts, max: CONNECTIONS * replicas.length, target_session_attrs: 'prefer-standby' });
  return { ...connect({ ...hosts, target_session_attrs: 'primary' }), read: reader.read };
};
