import { describeConformance } from '../support/conformance.js';
import { useMysql } from '../support/mysql.js';

const db = await useMysql();
const refuses = [
  'negative zero',
  'NaN',
  'infinite doubles',
  'unbounded decimals',
  'decimal NaN',
  'dates beyond four digits',
  'infinite dates',
  'nanoseconds',
];
const byInsert = (table) => ({ ...db.subject.write(table), allowLoadLocalInfile: false });

describeConformance('MariaDB', db && { ...db.subject, refuses });
describeConformance('MariaDB by INSERT', db && { ...db.subject, refuses, write: byInsert }, /^(values|names)|half way/);
