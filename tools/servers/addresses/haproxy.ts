import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import type { Cluster } from '../cluster.js';
import { findProgram } from '../host/find-programs.js';
import { makeFolder, removeFolder } from '../host/folders.js';
import { LOOPBACK, reservePort } from '../host/ports.js';
import { untilAnswering } from '../host/program.js';
import { waitFor } from '../wait-for.js';
import { type Addresses, addressesAt, rolesOf } from './addresses.js';

export interface HaproxyOptions {
  /** Whether it ends the connections to a server that loses its role, as Patroni's sample configuration does. */
  shutdownSessions?: boolean;
}

/** The servers that should pass their check, as `backend/server`. The reader's `-fallback` entries are its backups. */
function passing(cluster: Cluster): string[] {
  const { primary, replicas } = rolesOf(cluster);
  const ofPrimary = primary ? [`writer/${primary.name}`, `reader/${primary.name}-fallback`] : [];
  return [...ofPrimary, ...replicas.map(({ name }) => `reader/${name}`)].sort();
}

/** Puts a real HAProxy before the cluster. Its HTTP checks are answered by this process, in place of Patroni. */
export async function startHaproxy(
  cluster: Cluster,
  { shutdownSessions = true }: HaproxyOptions = {},
): Promise<Addresses> {
  const program = await findProgram('haproxy');
  const folder = await makeFolder('haproxy');
  const ports = await Promise.all([reservePort(), reservePort(), reservePort(), reservePort()]);
  const [writer, reader, checks, stats] = ports;
  const agent = createServer((request, response) => {
    const name = /name=([^;]+)/.exec(String(request.headers['x-haproxy-server-state']))?.[1] ?? '';
    response.writeHead(passing(cluster).includes(name) ? 200 : 503).end();
  });
  await once(agent.listen(checks.port, LOOPBACK), 'listening');
  const servers = (suffix = '', flags = ''): string =>
    cluster.servers.map(({ name, port }) => `  server ${name}${suffix} ${LOOPBACK}:${port} ${flags}`).join('\n');
  const checking = '  option httpchk\n  http-check send-state';
  const settings = `
global
  nbthread 1
  maxconn 400
defaults
  mode tcp
  timeout connect 10s
  timeout check 10s
  timeout client 30m
  timeout server 30m
  default-server check port ${checks.port} inter 250 fall 2 rise 1 ${shutdownSessions ? 'on-marked-down shutdown-sessions' : ''}
listen writer
  bind ${LOOPBACK}:${writer.port}
${checking}
${servers()}
listen reader
  bind ${LOOPBACK}:${reader.port}
  balance roundrobin
${checking}
${servers()}
${servers('-fallback', 'backup')}
listen stats
  bind ${LOOPBACK}:${stats.port}
  mode http
  stats uri /
`;
  await writeFile(join(folder, 'haproxy.cfg'), settings);
  const serversUp = async (): Promise<string[]> => {
    const csv = await (await fetch(`http://${LOOPBACK}:${stats.port}/;csv`)).text();
    const rows = csv.split('\n').map((line) => line.split(','));
    const up = rows.filter((row) => row[1] !== 'BACKEND' && row[17]?.startsWith('UP'));
    return up.map(([backend, server]) => `${backend}/${server}`).sort();
  };
  const daemon = await untilAnswering(await program.start(['-db', '-f', 'haproxy.cfg'], folder), 'HAProxy', serversUp);
  const settled = async (): Promise<void> => {
    const isRight = async (): Promise<boolean> => String(await serversUp()) === String(passing(cluster));
    await waitFor(isRight, { timeoutMs: 30_000, what: "HAProxy's checks to follow the roles" });
  };
  await settled();
  return {
    ...addressesAt(cluster, writer.port, reader.port),
    settled,
    async stop() {
      await daemon.stop();
      agent.close();
      for (const port of ports) port.release();
      await removeFolder(folder);
    },
  };
}
