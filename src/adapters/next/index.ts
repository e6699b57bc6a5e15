export { type NextOptions, type NextRequestLike, sessionWrapper, type WithSession } from './session-wrapper.js';
export { sharedDatabase } from './shared-database.js';
