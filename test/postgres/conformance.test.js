import { describeConformance } from '../support/conformance.js';
import { usePostgres } from '../support/postgres.js';

describeConformance('PostgreSQL', { ...(await usePostgres()).subject, refuses: ['NUL in text', 'nanoseconds'] });
