import { expect, test } from 'vitest';
import { uniqueName } from '../support/database.js';
import { collect, copy } from '../support/steps.js';

const COLUMNS = [
  ['DECIMAL(38,20)', 'DECIMAL(38,20)', '123456789012345678.00000000000000000001'],
  ['TIMESTAMP_NTZ(7)', 'datetime2', '2024-01-02 03:04:05.1234567'],
  ['DECIMAL(19,4)', 'money', '0.5700'],
  ['TIMESTAMP(7)', 'datetimeoffset(7)', '2024-06-01 12:00:00.0000001+00'],
  ['STRING', 'nvarchar(20)', '주문 é 😀'],
  ['STRING', 'VARCHAR(5)', '€é'],
  ['STRING', 'ntext', 'old'],
  ['BINARY', 'image', '\\x00ff'],
];

/** Values that the driver by itself would change, on a real server or the stand-in. */
export function testExactValues(db) {
  test.skipIf(!db)(
    '38 digits, money, seven-digit seconds and Unicode arrive, and copy on in their own types',
    async () => {
      const list = (at) => COLUMNS.map((column, n) => `c${n} ${column[at]}`).join(', ');
      const rows = [COLUMNS.map(([, , value]) => value)];
      const [first, second] = [db.side(uniqueName('t')), db.side(uniqueName('t'))];
      await copy({ schema: list(0), rows }, { ...first, createTableColumnTypes: list(1) });
      for (const _ of ['a new table', 'the same']) await copy(first, { ...second, mode: 'append', verify: true });
      expect((await collect(second)).rows).toEqual([...rows, ...rows]);
    },
  );
}
