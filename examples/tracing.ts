import { subscribe } from 'node:diagnostics_channel';
import { type Span, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import type { QueryTrace } from 'replicated-db';

const tracer = trace.getTracer('replicated-db');
const spans = new WeakMap<QueryTrace, Span>();

subscribe('tracing:replicated-db:query:start', (message) => {
  const query = message as QueryTrace;
  const attributes = {
    'db.system.name': query.dialect === 'postgres' ? 'postgresql' : 'mysql',
    'db.query.text': query.sql, // leave this out if your SQL has values written into it
  };
  spans.set(query, tracer.startSpan(query.database, { kind: SpanKind.CLIENT, attributes }));
});

subscribe('tracing:replicated-db:query:asyncEnd', (message) => {
  const query = message as QueryTrace;
  const span = spans.get(query);
  span?.setAttributes({ 'db.node': query.node, 'db.node.role': query.role, 'db.routing.reason': query.reason });
  if ('error' in query) {
    const { code = '_OTHER' } = Object(query.error) as { code?: string };
    span?.setAttribute('error.type', code).setStatus({ code: SpanStatusCode.ERROR });
  }
  span?.end();
});
