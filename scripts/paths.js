import { fileURLToPath } from 'node:url';

/** A path inside the checkout. */
export const inRepo = (path = '') => fileURLToPath(new URL(`../${path}`, import.meta.url));
