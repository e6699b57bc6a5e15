// Starts a server, says where it is, and never stops it.
import { startCluster } from '../../../tools/servers/index.js';

startCluster('postgres', { replicas: 0 }).then(({ primary }) => {
  console.log(JSON.stringify({ port: primary.directPort, socketPath: primary.socketPath }));
});
