export const WRITE_POOL = 'write';
export const READ_POOL = 'read';
