import { describeConformance } from '../support/conformance.js';
import { useSqlite } from '../support/sqlite.js';

describeConformance('SQLite', { ...useSqlite().subject, refuses: ['negative zero', 'NaN'] });
