export { sessionExtension } from './session-extension.js';
