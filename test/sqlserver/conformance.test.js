import { describeConformance } from '../support/conformance.js';
import { refuses, useSqlServer } from '../support/sqlserver.js';
import { testExactValues } from './exact-values.js';

const db = await useSqlServer();

describeConformance('SQL Server (set ROWFERRY_TEST_SQLSERVER_URL)', db && { ...db.subject, refuses });
testExactValues(db);
