import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { unknownName } from '../../database/arguments.js';
import { admit, type Next } from './middleware.js';
import type { Databases, HttpOptions } from './options.js';
import { RequestScopes, runningRequest } from './request-scopes.js';
import { requestSessionOf } from './request-session.js';

const HOOKS = ['onRequest', 'preValidation', 'preHandler'] as const;

/** A part of Fastify's request. A function among the options may name `FastifyRequest` to get all of it. */
export interface FastifyRequestLike {
  readonly raw: object;
  readonly method: string;
  readonly url: string;
  readonly hostname: string;
  readonly headers: IncomingHttpHeaders;
  readonly params: unknown;
  readonly query: unknown;
  readonly body: unknown;
}

export interface FastifyOptions extends HttpOptions<FastifyRequestLike> {
  db: Databases;
  /** When the session begins. Default `onRequest`; the later two have the body. */
  hook?: (typeof HOOKS)[number] | undefined;
}

interface Hooks {
  addHook(name: 'onSend', hook: (request: object, reply: object, payload: unknown, next: Next) => void): void;
  addHook(name: string, hook: (request: FastifyRequestLike, reply: { raw: ServerResponse }, next: Next) => void): void;
}

/** Makes each request a session: `app.register(fastifyPlugin, { db })`. */
export async function fastifyPlugin(
  app: object,
  { db, hook = 'onRequest', ...options }: FastifyOptions,
): Promise<void> {
  if (!HOOKS.includes(hook)) throw unknownName('hook', hook, HOOKS);
  const requestScopes = new RequestScopes<FastifyRequestLike>(db, options);
  (app as Hooks).addHook(hook, (request, reply, next) =>
    admit(requestScopes, request, request.raw as IncomingMessage, reply.raw, next),
  );
  // A hook that goes on from a pool's or a queue's callback does so in the scopes of whoever used that first.
  (app as Hooks).addHook('preHandler', (request, _reply, next) => {
    const requestSession = requestSessionOf(request);
    if (!requestSession || runningRequest.current === requestSession) next();
    else requestSession.resume(() => next());
  });
  (app as Hooks).addHook('onSend', (request, _reply, _payload, next) => {
    const requestSession = requestSessionOf(request);
    if (requestSession) requestSession.resumeToEnd(() => next());
    else next();
  });
}

// Without `skip-override` the hook would apply to no route outside the plugin itself.
Object.assign(fastifyPlugin, {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'replicated-db',
});
