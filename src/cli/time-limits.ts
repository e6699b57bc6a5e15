/** Lag is measured from the first probe on, so a replica that is behind is watched for this long. */
export const OBSERVATION_MS = 1000;

/** Between the probes of that watch: short, so that a replica which catches up ends it soon. */
export const OBSERVATION_PAUSE_MS = 50;

/** `status --watch` redraws about as fast as a person reads it. */
export const REFRESH_MS = 1000;
