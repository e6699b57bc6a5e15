export { waitFor } from '../../tools/servers/index.js';
