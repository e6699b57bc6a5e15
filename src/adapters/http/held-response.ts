import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { toError } from '../../base/errors.js';
import type { RequestSession } from './request-session.js';

const SENDING_METHODS = ['writeHead', 'flushHeaders', 'write', 'end'] as const;
const HEADER_METHODS = ['setHeader', 'appendHeader', 'removeHeader'] as const;
const DEFAULT_HIGH_WATER_BYTES = 16 * 1024;

type SendingMethod = (typeof SENDING_METHODS)[number];
type Method = (...args: unknown[]) => unknown;

/** Calls that wait, while the response acts as if they had been made. */
interface DeferredCalls {
  readonly calls: [SendingMethod, unknown[]][];
  readonly undo: (() => void)[];
  bytes: number;
  owesDrain: boolean;
  ended: boolean;
}

/** Puts the token on a `node:http` response, and holds its first and its last bytes until the session is ready. */
export class HeldResponse {
  readonly #response: ServerResponse;
  readonly #requestSession: RequestSession;
  readonly #original = {} as Record<SendingMethod, Method>;
  #hold: DeferredCalls | undefined;
  #started = false;
  /** Node's methods call one another, and so do wrappers. Only the outermost call may be held. */
  #passing = false;

  constructor(response: ServerResponse, requestSession: RequestSession) {
    this.#response = response;
    this.#requestSession = requestSession;
  }

  attach(): void {
    const methods = this.#response as unknown as Record<SendingMethod, Method>;
    for (const name of SENDING_METHODS) {
      this.#original[name] = methods[name];
      methods[name] = (...args): unknown => this.#intercept(name, args);
    }
    // A client that left may come back for what its request wrote.
    this.#response.once('close', () => void this.#requestSession.beforeEnd());
  }

  #intercept(name: SendingMethod, args: unknown[]): unknown {
    if (this.#passing || !this.#isSendable(name, args)) return this.#pass(name, args);
    if (!this.#hold) {
      const first = !this.#started && !this.#response.headersSent;
      const wait = first
        ? this.#requestSession.beforeHeaders()
        : name === 'end'
          ? this.#requestSession.beforeEnd()
          : undefined;
      if (!wait) return this.#pass(name, args);
      return this.#begin(wait, name, args);
    }
    return this.#enqueue(this.#hold, name, args);
  }

  /** A call that Node will refuse is let through, so that its caller gets the error. */
  #isSendable(name: SendingMethod, [first]: unknown[]): boolean {
    if (name === 'writeHead') return isStatus(first);
    if (!isStatus(this.#response.statusCode) && !this.#hold) return false;
    if (name === 'flushHeaders' || typeof first === 'string' || first instanceof Uint8Array) return true;
    return name === 'end' && (!first || typeof first === 'function');
  }

  #pass(name: SendingMethod, args: unknown[]): unknown {
    const response = this.#response;
    const wasPassing = this.#passing;
    this.#passing = true;
    try {
      const stamp = name === 'writeHead' && !response.headersSent ? this.#requestSession.stamp() : undefined;
      const rest = stamp ? applyHeaders(response, args) : args;
      stamp?.({
        cookies: () => [response.getHeader('set-cookie') ?? []].flat().map(String),
        set: (header, values) => response.setHeader(header, values.length === 1 ? (values[0] as string) : values),
      });
      const result = this.#original[name].apply(response, rest);
      this.#started = true;
      return result;
    } finally {
      this.#passing = wasPassing;
    }
  }

  #begin(wait: Promise<void>, name: SendingMethod, args: unknown[]): unknown {
    const response = this.#response;
    const rest = name === 'writeHead' ? applyHeaders(response, args) : args;
    const statusCode = name === 'writeHead' ? Number(rest[0]) : response.statusCode;
    const hold: DeferredCalls = { calls: [], undo: [], bytes: 0, owesDrain: false, ended: false };
    response.statusCode = statusCode;
    hold.undo.push(
      override(response, 'headersSent', true),
      ...HEADER_METHODS.map((method) => override(response, method, refuseHeaders)),
      () => Object.assign(response, { statusCode }),
    );
    this.#hold = hold;
    void wait.then(() => (hold.ended ? this.#requestSession.beforeEnd() : undefined)).then(() => this.#release(hold));
    return this.#enqueue(hold, name, rest);
  }

  #enqueue(hold: DeferredCalls, name: SendingMethod, args: unknown[]): unknown {
    const response = this.#response;
    if (name === 'writeHead' && hold.calls.length > 0) {
      // Wrappers that look at Node's private `_header` ask for the implicit head once more.
      return args.length === 1 && args[0] === response.statusCode ? response : refuseHeaders();
    }
    hold.calls.push([name, args]);
    if (name === 'end' && !hold.ended) {
      hold.ended = true;
      hold.undo.push(override(response, 'writableEnded', true));
    }
    if (name !== 'write') return name === 'flushHeaders' ? undefined : response;
    hold.bytes += (args[0] as string | Uint8Array).length;
    hold.owesDrain ||= hold.bytes >= (response.writableHighWaterMark ?? DEFAULT_HIGH_WATER_BYTES);
    return !hold.owesDrain;
  }

  #release(hold: DeferredCalls): void {
    this.#hold = undefined;
    for (const undo of hold.undo) undo();
    let willDrain = false;
    try {
      for (const [name, args] of hold.calls) if (this.#pass(name, args) === false) willDrain = true;
    } catch (error) {
      // Its caller has long returned.
      this.#response.destroy(toError(error));
      return;
    }
    if (hold.owesDrain && !willDrain && !hold.ended) this.#response.emit('drain');
  }
}

function isStatus(code: unknown): boolean {
  return Number(code) >= 100 && Number(code) <= 999;
}

function refuseHeaders(): never {
  throw Object.assign(new Error('Cannot set headers after they are sent to the client'), {
    code: 'ERR_HTTP_HEADERS_SENT',
  });
}

/** Returns the function that puts the property back. */
function override(target: object, name: string, value: unknown): () => void {
  const own = Object.getOwnPropertyDescriptor(target, name);
  Object.defineProperty(target, name, { value, configurable: true, writable: true });
  return (): void => void (own ? Object.defineProperty(target, name, own) : Reflect.deleteProperty(target, name));
}

/** Headers given to `writeHead` would replace our cookie, so they are set beforehand. Returns the other arguments. */
function applyHeaders(response: ServerResponse, [status, second, third]: unknown[]): unknown[] {
  const hasMessage = typeof second === 'string';
  const headers = (hasMessage ? third : (third ?? second)) as OutgoingHttpHeaders | unknown[] | undefined;
  if (Array.isArray(headers)) {
    const flat = Array.isArray(headers[0]) ? headers.flat() : headers;
    for (let index = 0; index < flat.length; index += 2) response.removeHeader(flat[index] as string);
    for (let index = 0; index < flat.length; index += 2)
      response.appendHeader(flat[index] as string, flat[index + 1] as string);
  } else {
    for (const [name, value] of Object.entries(headers ?? {})) response.setHeader(name, value as OutgoingHttpHeader);
  }
  return hasMessage ? [status, second] : [status];
}
