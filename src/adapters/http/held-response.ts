import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { ignore, withDeadline } from '../../base/deadlines.js';
import { toError } from '../../base/errors.js';
import { keepOutermostEnd, type Method } from './outermost-end.js';
import type { RequestSession } from './request-session.js';
import { MAX_END_WAIT_MS } from './time-limits.js';

const SENDING_METHODS = ['writeHead', 'flushHeaders', 'write', 'end'] as const;
const HEADER_METHODS = ['setHeader', 'appendHeader', 'removeHeader'] as const;
const DEFAULT_HIGH_WATER_BYTES = 16 * 1024;

type SendingMethod = (typeof SENDING_METHODS)[number];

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
  /** A later middleware has put its own `end` around ours. */
  #wrapped = false;
  /** The app has called `end`, which may not have come through those middlewares yet. */
  #ending = false;
  #closed = false;
  /** Set while the headers wait for that `end` to come through. */
  #onEndArrived: (() => void) | undefined;

  constructor(response: ServerResponse, requestSession: RequestSession) {
    this.#response = response;
    this.#requestSession = requestSession;
  }

  attach(): void {
    const methods = this.#response as unknown as Record<SendingMethod, Method>;
    for (const name of SENDING_METHODS) {
      this.#original[name] = methods[name];
      if (name !== 'end') methods[name] = (...args): unknown => this.#intercept(name, args);
    }
    const ownEnd = this.#aroundEnd((...args) => this.#intercept('end', args));
    keepOutermostEnd(this.#response, ownEnd, (end) => {
      this.#wrapped = true;
      return this.#aroundEnd(end);
    });
    if (this.#response.closed) this.#onClose();
    else this.#response.once('close', () => this.#onClose());
  }

  /**
   * A session store saves inside an `end` of its own, and sends the headers before its write is done. To hold them back
   * we must know that the response is ending, so we stay around whichever `end` is the outermost.
   */
  #aroundEnd(end: Method): Method {
    return (...args): unknown => {
      const call = (): unknown => end.apply(this.#response, args);
      if (this.#ending) return call();
      this.#ending = true;
      try {
        return this.#requestSession.resumeToEnd(call);
      } catch (error) {
        this.#ending = false;
        throw error;
      } finally {
        if (this.#closed) this.#requestSession.end();
      }
    };
  }

  /** A client that hangs up does not end the session under a handler that is still at work. */
  #onClose(): void {
    this.#closed = true;
    this.#onEndArrived?.();
    if (this.#ending) this.#requestSession.end();
    else this.#requestSession.afterEnd();
  }

  #intercept(name: SendingMethod, args: unknown[]): unknown {
    if (this.#passing || !this.#isSendable(name, args)) return this.#pass(name, args);
    if (this.#hold) return this.#enqueue(this.#hold, name, args);
    const wait = this.#waitBefore(name);
    return wait ? this.#begin(wait, name, args) : this.#pass(name, args);
  }

  #waitBefore(name: SendingMethod): Promise<void> | undefined {
    const requestSession = this.#requestSession;
    if (this.#started || this.#response.headersSent) return name === 'end' ? requestSession.beforeEnd() : undefined;
    // `writeHead` sends nothing yet, and `end` often follows at once.
    const mayBeEnding = this.#wrapped && name !== 'end' && (this.#ending || name === 'writeHead');
    return mayBeEnding
      ? this.#untilEndArrives().then(() => requestSession.beforeHeaders())
      : requestSession.beforeHeaders();
  }

  async #untilEndArrives(): Promise<void> {
    const arrived = new Promise<void>((resolve) => {
      this.#onEndArrived = resolve;
    });
    await undefined;
    if (this.#ending && !this.#closed && !this.#hold?.ended) await withDeadline(arrived, MAX_END_WAIT_MS, ignore);
    this.#onEndArrived = undefined;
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
      const sendsHeaders = name === 'writeHead' && !response.headersSent;
      const stamp = sendsHeaders ? this.#requestSession.stamp() : undefined;
      const rest = stamp ? applyHeaders(response, args) : args;
      stamp?.({
        cookies: () => [response.getHeader('set-cookie') ?? []].flat().map(String),
        set: (header, values) => response.setHeader(header, values.length === 1 ? (values[0] as string) : values),
      });
      const result = this.#original[name].apply(response, rest);
      this.#started = true;
      if (sendsHeaders) this.#requestSession.afterHeaders();
      if (name === 'end') this.#requestSession.afterEnd();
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
      this.#onEndArrived?.();
    }
    if (name !== 'write') return name === 'flushHeaders' ? undefined : response;
    // The whole body is in memory by now, and a compressor that was told to pause would never come to its `end`.
    if (this.#ending && this.#onEndArrived) return true;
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
