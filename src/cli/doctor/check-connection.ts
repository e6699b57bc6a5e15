import { describeError } from '../../base/errors.js';
import { addressOf } from '../../config/resolving/build-endpoint.js';
import type { Endpoint } from '../../engines/endpoint.js';
import { ConnectFailure } from '../../engines/open-connection.js';
import type { Fault } from './finding.js';

/** The first whose pattern fits an error's code and message. */
type Remedies = readonly (readonly [RegExp, string])[];

const NETWORK_REMEDIES: Remedies = [
  [/ENOTFOUND|EAI_/, 'Check the spelling of the host, and that this machine can resolve it.'],
  [/ETIMEDOUT/, 'Check the firewalls on the way, and that the server is not frozen or overloaded.'],
  [/ENOENT/, "Start the server, or correct the socket's path."],
  [/^/, 'Start the server, or correct the host and port. Check that it listens on this address.'],
];

const TLS_REMEDIES: Remedies = [
  [/ALTNAME|altnames/, "Connect by a name that the certificate holds, or set ssl: 'verify-ca'."],
  [/CERT_HAS_EXPIRED|has expired|not yet valid/, "Renew the server's certificate, or correct this machine's clock."],
  [/does not support (SSL|secure)/, 'Turn TLS on in the server, or set ssl: false on a network that you trust.'],
  [/no encryption|SSL off|insecure transport/, 'The server takes this login only over TLS, if at all. Set ssl: true.'],
  [/SSL|TLS|certificate/, 'Give the certificate of its authority as ssl.ca, or as sslrootcert in the URL.'],
];

const LOGIN_REMEDIES: Remedies = [
  [/^(3D000|ER_BAD_DB_ERROR)/, 'Correct the name of the database, or create it.'],
  [/^(42501|ER_DBACCESS_DENIED_ERROR)/, 'Correct the name of the database, or grant this user access to it.'],
  [/pg_hba/, "Allow this machine, user and database in the server's pg_hba.conf."],
  [
    /^/,
    'Check the user and password, and that the account may connect from this machine and without TLS if ssl is off.',
  ],
];

/** Galera's answer to every statement on a node that is not ready. */
const ER_UNKNOWN_COM_ERROR = 1047;

export const NO_QUORUM: Fault = {
  code: 'no-quorum',
  problem: 'It refuses statements: it is outside its Galera quorum, or is still joining.',
  remedy: "Restore its network to the other nodes. SHOW STATUS LIKE 'wsrep%' there tells how far it is.",
};

export function connectionFault(failure: unknown, endpoint: Endpoint): Fault {
  const kind = failure instanceof ConnectFailure ? failure.kind : 'lost';
  const error = (failure instanceof ConnectFailure ? failure.cause : failure) as NodeJS.ErrnoException;
  if (error.errno === ER_UNKNOWN_COM_ERROR) return NO_QUORUM;
  const cause = describeError(error);
  const find = (remedies: Remedies): string =>
    remedies.find(([pattern]) => pattern.test(`${error.code} ${cause}`))?.[1] ?? '';
  if (kind === 'lost') {
    const problem = `It cannot be reached at ${addressOf(endpoint)}: ${cause}`;
    return { code: 'unreachable', problem, remedy: find(NETWORK_REMEDIES) };
  }
  if (kind === 'busy') {
    const remedy = "Lower pool.max or the number of app processes, or raise the server's or the login's limit.";
    return { code: 'connections-exhausted', problem: `It has no connection to spare: ${cause}`, remedy };
  }
  // PostgreSQL ends its refusals by pg_hba.conf with whether TLS was on, whatever their reason.
  const tlsRemedy = /SSL (encryption|on)$/.test(cause) ? '' : find(TLS_REMEDIES);
  if (tlsRemedy) return { code: 'tls-refused', problem: `TLS was not agreed on: ${cause}`, remedy: tlsRemedy };
  return { code: 'login-refused', problem: `The login was refused: ${cause}`, remedy: find(LOGIN_REMEDIES) };
}
