import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { inRepo } from '../../scripts/paths.js';
import { needs } from './needs.js';

const run = promisify(execFile);

/**
 * An independent parser for `tsql`, `oracle` or `redshift`, or undefined where it cannot be installed. It takes a list
 * of statements and resolves to those that it rejects, each as `{ sql, problem }`. It checks syntax alone, and each
 * call starts Python, so pass many statements at once.
 */
export function sqlParser(dialect) {
  return needs('SQLFluff', async () => {
    await run('bash', [inRepo('.ci/install/sql-parser.sh')]);
    return async (statements) => {
      const distinct = [...new Set(statements)];
      const parsing = run(inRepo('.cache/sql-parser/bin/python'), [inRepo('test/support/sql-parser.py'), dialect]);
      parsing.child.stdin.end(JSON.stringify(distinct));
      const problems = JSON.parse((await parsing).stdout);
      return distinct.flatMap((sql, at) => (problems[at] === null ? [] : { sql, problem: problems[at] }));
    };
  });
}
