// lib/db.js
import { configFromEnv, ReplicatedDatabase } from 'replicated-db';
import { sessionWrapper, sharedDatabase } from 'replicated-db/next';

export const db = sharedDatabase('main', () => new ReplicatedDatabase(configFromEnv()));
export const withSession = sessionWrapper(db, { secret: process.env.COOKIE_SECRET });
