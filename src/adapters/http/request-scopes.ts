import { isDeepStrictEqual } from 'node:util';
import { captureScopes, ScopeSlot } from '../../base/async-context.js';
import { invalidArgument } from '../../database/arguments.js';
import { NO_SCOPE, primaryScope, replicaScope, type Scope, sessionScope, toKey } from '../../database/scope.js';
import { matchesPath } from './paths.js';
import { type HttpSettings, readHttpOptions } from './read-options.js';
import { RequestSession } from './request-session.js';
import { type ServedDatabase, toMembers } from './served-databases.js';
import { type RequestHead, TokenTransport } from './token-transport.js';

type Resume = RequestSession['resume'];

/** The exchange in whose scopes the code runs. */
export const runningExchange: ScopeSlot<RequestSession> = new ScopeSlot();

/** What the three adapters share: it makes a request a session, in the scopes that the options ask for. */
export class RequestScopes<Request> {
  readonly #members: readonly ServedDatabase[];
  readonly #settings: HttpSettings<Request>;
  readonly #transport: TokenTransport;
  readonly #lifetimeMs: number;

  constructor(databases: unknown, options: unknown) {
    this.#members = toMembers(databases);
    this.#settings = readHttpOptions(
      options,
      this.#members.some(({ shards }) => shards),
    );
    this.#transport = new TokenTransport(this.#settings);
    this.#lifetimeMs = Math.max(...this.#members.map(({ lifetimeMs }) => lifetimeMs));
  }

  /** Gives the exchange that an earlier middleware `begun`, or else a new one for `raw`. */
  async open(
    request: Request,
    raw: object,
    head: RequestHead,
    begun: RequestSession | undefined,
  ): Promise<RequestSession> {
    const { cookie, header, secret, cache } = this.#settings;
    const id = toKey(await this.#settings.id?.(request));
    const terms = { cookie, header, secret, cache: cache ?? undefined, id };
    if (begun) checkAgrees(terms, begun);
    const requestSession = begun ?? new RequestSession(raw, head, this.#transport, terms);
    requestSession.neededLifetimeMs = Math.max(requestSession.neededLifetimeMs, this.#lifetimeMs);
    return requestSession;
  }

  /** Sets `requestSession.resume`. The options' functions run in the session, so that a look-up sees the client's writes. */
  async route(request: Request, head: RequestHead, requestSession: RequestSession): Promise<void> {
    this.#enter(requestSession, (scope) => scope, undefined);
    const [target, key, shard] = await requestSession.resume(
      async () =>
        [
          await this.#targetOf(request, head),
          toKey(await this.#settings.key?.(request)),
          await this.#settings.shard?.(request),
        ] as const,
    );
    const narrow = (outer: Scope): Scope => {
      const scope = sessionScope(outer, requestSession.session, key);
      if (target === 'primary') return primaryScope(scope);
      return target === 'replica' ? replicaScope(scope, { preventWrites: true }) : scope;
    };
    this.#enter(requestSession, narrow, shard ?? undefined);
    requestSession.resume(() => {
      for (const member of this.#members) for (const host of member.hosts()) requestSession.session.part(host);
    });
  }

  async #targetOf(request: Request, { method, target }: RequestHead): Promise<'primary' | 'replica' | undefined> {
    const { mode, isReadRequest, primaryPaths, usePrimary } = this.#settings;
    if ((primaryPaths && matchesPath(primaryPaths, target)) || (await usePrimary?.(request))) return 'primary';
    if (mode !== 'method' && !isReadRequest) return undefined;
    return ((await isReadRequest?.(request)) ?? (method === 'GET' || method === 'HEAD')) ? 'replica' : 'primary';
  }

  /** Only this request's own scopes are built on: a server or a socket can carry those of whoever started it. */
  #enter(requestSession: RequestSession, narrow: (scope: Scope) => Scope, shard: unknown): void {
    const { session } = requestSession;
    let resume: Resume = requestSession.resume(() => runningExchange.run(requestSession, captureScopes));
    for (const { scopes, shards } of this.#members) {
      resume = resume(() => {
        const own = scopes.current?.session === session ? scopes.current : undefined;
        const scope = narrow(own ?? sessionScope(NO_SCOPE, session, undefined));
        if (!shards) return scopes.run(scope, captureScopes);
        const id = shard === undefined ? own && shards.choice.current : shards.checkId(shard);
        return scopes.run(scope, () => shards.choice.run(id, captureScopes));
      });
    }
    requestSession.resume = resume;
  }
}

function checkAgrees(terms: object, begun: RequestSession): void {
  for (const [name, value] of Object.entries(terms)) {
    if (value === undefined || value === null || isDeepStrictEqual(value, begun.terms[name])) continue;
    throw invalidArgument(
      `A request has one session, and an earlier middleware began it with another "${name}". Give that option to the first one`,
    );
  }
}
