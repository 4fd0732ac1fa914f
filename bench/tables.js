const TABLES = 500;

export default async function tables(bench) {
  if (bench.memory || !bench.wants('tables')) return;
  const source = await bench.source(100);
  const { url, name } = source;
  const create = Array.from({ length: TABLES }, (_, n) => `CREATE TABLE many.t${n} AS TABLE ${name}`);
  await source.sql(['CREATE SCHEMA many', 'CREATE SCHEMA copies', ...create].join('; '));
  const job = {
    read: { url },
    write: { url, dbtable: 'copies.{{table}}', mode: 'overwrite' },
    tables: { include: ['many.*'] },
  };
  const run = async () => {
    const { rowsWritten } = await bench.transfer(job);
    if (rowsWritten !== TABLES * 100) throw new Error(`${rowsWritten} rows were written`);
    await source.expectCopy(`copies.t${TABLES - 1}`);
  };
  await bench.time({
    name: `${TABLES} tables of 100 rows`,
    run,
    goal: 120,
    runs: 1,
    warm: () => bench.transfer({ ...job, tables: { include: ['many.t?'] } }),
  });
}
