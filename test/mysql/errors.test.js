import { expect, test } from 'vitest';
import { translate } from '../../dist/connectors/mysql/errors.js';

test.each([
  [3, `Error writing file './shop/t.frm' (Errcode: 28 "No space left on device")`, true],
  [1005, 'Can\'t create table `shop`.`t` (errno: 28 "No space left on device")', true],
  [1030, 'Got error 122 "Disk quota exceeded" from storage engine Aria', true],
  [1005, 'Can\'t create table `shop`.`t` (errno: 150 "Foreign key constraint is incorrectly formed")', false],
])('error %i, %s, is retried: %s', (errno, sqlMessage, retryable) => {
  expect(translate(Object.assign(new Error(sqlMessage), { errno, sqlMessage }))).toMatchObject({ retryable });
});
