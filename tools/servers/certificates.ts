import { chmod, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { findProgram } from './host/find-programs.js';
import { buildOnce, giveToServerUser } from './host/folders.js';

export interface Certificates {
  /** The private CA, as PEM. */
  ca: string;
  certificateFile: string;
  keyFile: string;
}

const OPENSSL_CONFIG = `
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign
[server]
subjectAltName = DNS:localhost, IP:127.0.0.1
extendedKeyUsage = serverAuth
`;

const REQUEST = 'req -config openssl.cnf -newkey rsa:2048 -nodes';
const OPENSSL_COMMANDS = [
  `${REQUEST} -x509 -days 30 -extensions authority -subj /CN=replicated-db-test-ca -keyout ca.key -out ca.pem`,
  `${REQUEST} -subj /CN=localhost -keyout server.key -out server.csr`,
  'x509 -req -in server.csr -days 30 -CA ca.pem -CAkey ca.key -set_serial 1 -extfile openssl.cnf -extensions server -out server.pem',
];

/** A private CA, and a certificate from it for localhost and 127.0.0.1. */
export async function certificates(): Promise<Certificates> {
  const folder = await buildOnce('certificates', async (draft) => {
    const openssl = await findProgram('openssl');
    await writeFile(join(draft, 'openssl.cnf'), OPENSSL_CONFIG);
    await giveToServerUser(draft);
    for (const command of OPENSSL_COMMANDS) await openssl.run(command.split(' '), draft);
    await chmod(join(draft, 'server.key'), 0o600);
  });
  return {
    ca: await readFile(join(folder, 'ca.pem'), 'utf8'),
    certificateFile: join(folder, 'server.pem'),
    keyFile: join(folder, 'server.key'),
  };
}
