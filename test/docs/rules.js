// What is done with each fenced block. docs/testing.md has the same list.
import { execFileSync } from 'node:child_process';
import { documentedPolicies } from '../support/s3.js';
import { checkCommands } from './commands.js';
import { checkDocument, checkSparkSql, checkUrls } from './jobs.js';
import { compile } from './modules.js';
import { sessionOf } from './pages.js';
import { checkSql } from './sql.js';
import { isWalkedThrough } from './walk.js';

const isModule = ({ language }) => language === 'ts' || language === 'js';
const isUrlList = (text) => /^((jdbc:|sqlite:|[\w+]+:\/\/)\S+\n)+$/.test(text);

/** The tests of S3 give these to an account, and run jobs with it. */
function isTriedPolicy({ text }) {
  const policy = JSON.stringify(JSON.parse(text.replaceAll(':::lake', ':::rowferry')));
  return Object.values(documentedPolicies('orders')).some((tried) => JSON.stringify(tried) === policy);
}

function check(block, folder) {
  const { language, text } = block;
  if ((language === '' || language === 'text') && isUrlList(text)) return checkUrls(block);
  if (language === 'text') return;
  if (language === 'json' && isTriedPolicy(block)) return;
  if (language === 'yaml' || language === 'json') return checkDocument(block, folder);
  if (language === 'sh') return checkCommands(text, folder);
  if (language === 'console' && text.startsWith('$ ')) {
    const commands = sessionOf(text).map(({ command }) => command);
    return checkCommands(commands.join('\n'), folder);
  }
  if (language === 'sql') return /\bVIEW\b.*\bUSING\b/.test(text) ? checkSparkSql(block) : checkSql(block);
  if (language === 'python')
    return execFileSync('python3', ['-c', 'import ast, sys; ast.parse(sys.stdin.read())'], {
      input: text,
      stdio: 'pipe',
    });
  if (language === 'csv' && block.file && isWalkedThrough(block.page)) return;
  throw new Error(`no rule covers a block of "${language}"; output is "text"`);
}

/** A line for each fault of the pages' blocks. `folder` is from `useFolder`. */
export async function problemsOf(pages, folder) {
  const problems = pages.filter(({ prose }) => /```|~~~/.test(prose)).map(({ name }) => `${name}: a fence is open`);
  const blocks = pages.flatMap((page) => page.blocks);
  for (const block of blocks.filter((one) => !isModule(one))) {
    try {
      await check(block, folder.path());
    } catch (error) {
      problems.push(`${block.at}: ${error.message}`);
    }
  }
  const modules = blocks.filter(isModule);
  return modules.length > 0 ? [...problems, ...compile(modules, folder.path())] : problems;
}
