import { isIPv6 } from 'node:net';
import type { OptionPath } from '../validation/problems.js';
import { filledText } from '../validation/readers.js';

/** A name, an address (IPv6 loses its brackets), or a socket path, which starts with `/`. */
export function readHost(value: unknown, place: OptionPath): string | undefined {
  const host = filledText(value, place)?.replace(/^\[(.*)\]$/, '$1');
  if (host === undefined || host.startsWith('/') || isIPv6(host) || /^[\p{L}\p{N}_.-]+$/u.test(host)) return host;
  return place.report('Must be one host name or address, or a socket path. A port goes in "port" and a URL in "url".');
}
