import { instances } from '../../../lib/instances';

export const dynamic = 'force-dynamic';

export const GET = () => Response.json(instances());
