import { expect, inject, test } from 'vitest';
import { useFolder } from '../support/files.js';
import { brokenLinks, linksOf } from './links.js';
import { pageOf, pages } from './pages.js';
import { problemsOf } from './rules.js';

const folder = useFolder();
const fenced = (language, text, name) => pageOf(`docs/${name}.md`, `\`\`\`${language}\n${text}\n\`\`\`\n`);

test('every fenced block passes its rule', async () => {
  expect(await problemsOf(pages, folder)).toEqual([]);
});

test('every link leads to a file, and to a heading in it', () => {
  expect(brokenLinks(pages)).toEqual([]);
  const wrong = pageOf('docs/wrong.md', '# A\n[a](#a) [b](#b) [c](options.md#filter) [d](gone.md)');
  expect(brokenLinks([...pages, wrong])).toEqual(
    ['docs/wrong.md#b', 'docs/options.md#filter', 'docs/gone.md'].map((link) => `docs/wrong.md: ${link}`),
  );
});

test('the README links to every page', () => {
  const linked = linksOf(pages[0]).map(({ path }) => path);
  expect(pages.map(({ name }) => name).filter((name) => !linked.includes(name))).toEqual(['README.md']);
});

const onEngine = (page, problem) => [['sql', 'GRANT INSERT orders TO etl;', problem, page]];

test.for([
  ['toml', 'a = 1', 'no rule covers'],
  ['', 'some output', 'no rule covers'],
  ['ts', "import { defineJob } from 'rowferry';\ndefineJob({ read: { pth: 'a' }, write: { path: 'b' } });", 'TS2769'],
  ['js', 'await executeTransfer({});\nexport {};', "Cannot find name 'executeTransfer'"],
  ['yaml', 'read: { connectionName: shop, dbtable: a, numPartition: 2 }', 'numPartition'],
  ['yaml', 'read: { connectionName: shop, dbtable: a, truncate: true }', 'write option'],
  ['yaml', 'filter: "a >"', 'filter'],
  ['yaml', 'connections: { shop: { url: "postgres://127.0.0.1/shop", pasword: a } }', 'pasword'],
  ['json', '{ "column": "a", "op": "~", "value": 1 }', 'filter'],
  ['json', '{ "Version": "2012-10-17" }', 'Version'],
  ['sh', 'rowferry copy a b --tabel c | head', '--tabel'],
  ['sh', 'rowferry copy a b --write formt=csv', 'formt'],
  ['sh', 'npm run tests', 'no script tests'],
  ['sh', 'rowfery run job.yaml', 'not found'],
  ['console', '$ rowferry schedule make a\nDone.', "unknown command 'make'"],
  ...onEngine('postgres', 'syntax error'),
  ...(inject('mysqlUrl') ? onEngine('mysql', 'SQL syntax') : []),
  ['sql', "CREATE TEMPORARY VIEW a USING csv OPTIONS (path 'a');", 'no INSERT'],
  ['text', 'postgres://127.0.0.1/shop?sslmod=require', 'sslmod'],
  ['python', 'spark.read(', 'SyntaxError'],
  ['sh', 'npm test\n```', 'a fence is open'],
])('a wrong block is found: %s, %j', async ([language, text, problem, page = 'wrong']) => {
  expect(await problemsOf([fenced(language, text, page)], folder)).toEqual([expect.stringContaining(problem)]);
});
