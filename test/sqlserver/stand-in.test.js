import { describeConformance } from '../support/conformance.js';
import { refuses } from '../support/sqlserver.js';
import { useStandIn } from './stand-in.js';
import { teesql, testSyntax } from './syntax.js';

const db = await useStandIn();

describeConformance('SQL Server connector on its stand-in', { ...db.subject, refuses });
testSyntax('teesql', teesql, db.server);
