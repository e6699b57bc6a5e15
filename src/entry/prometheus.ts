export { type MetricsOptions, registerMetrics } from '../metrics/register-metrics.js';
