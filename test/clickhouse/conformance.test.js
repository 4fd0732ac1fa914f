import { useClickHouse } from '../support/clickhouse.js';
import { describeConformance } from '../support/conformance.js';

const db = await useClickHouse();
const refuses = ['decimal NaN', 'far dates', 'dates beyond four digits', 'infinite dates', 'far timestamps'];

describeConformance('ClickHouse', db && { ...db.subject, refuses, bookmarks: false });
