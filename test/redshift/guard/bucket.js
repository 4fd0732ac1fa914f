// COPY and UNLOAD as Redshift's guide describes them, the lossy parts included. It shares no code with the connector.
import { gunzipSync } from 'node:zlib';
import { S3 } from '@aws-sdk/client-s3';
import { quote, statementsOf, unquote } from './rules.js';

const LITERAL = String.raw`'(?:[^'\\]|''|\\.)*'`;
const ACCESS = `(?:IAM_ROLE (?:default|${LITERAL})|ACCESS_KEY_ID ${LITERAL} SECRET_ACCESS_KEY ${LITERAL})`;
const COPY = new RegExp(`^COPY (.*) FROM (${LITERAL}) ${ACCESS}(.*)$`, 's');
const UNLOAD = new RegExp(`^UNLOAD \\((${LITERAL})\\) TO (${LITERAL}) ${ACCESS}(.*)$`, 's');
const FLOAT_DIGITS = { 700: 6, 701: 15 };

function parse(pattern, sql, required) {
  const [, subject, path, rest = ''] = pattern.exec(sql) ?? [];
  const missing = required.find((clause) => !rest.includes(clause));
  if (missing) throw new Error(`the guard carries this out only with authorization and ${missing}`);
  const nullText = unquote(new RegExp(`NULL AS (${LITERAL})`).exec(rest)[1]);
  return { subject, path: unquote(path), rest, nullText };
}

function* csvRows(text, nullText) {
  const field = /(?:"((?:[^"]+|"")*)"|([^",\n]*))([,\n])/y;
  for (let row = [], start = 0; field.lastIndex < text.length; ) {
    const [, quoted, bare, end] = field.exec(text) ?? [];
    if (!end) throw new Error("Load into table 'x' failed: invalid quote formatting for CSV");
    const value = quoted?.replaceAll('""', '"') ?? bare;
    // An empty field is NULL in a column that is not text, and only text is ever quoted.
    row.push(value === nullText || bare === '' ? null : value);
    if (end === ',') continue;
    if (field.lastIndex - start > 4 * 2 ** 20) throw new Error("Load into table 'x' failed: the row is over 4 MB");
    yield row;
    [row, start] = [[], field.lastIndex];
  }
}

export function bucket({ endpoint, region, accessKeyId, secretAccessKey }) {
  const s3 = new S3({ endpoint, region, credentials: { accessKeyId, secretAccessKey }, forcePathStyle: true });
  const at = (url) => /^s3:\/\/(?<Bucket>[^/]+)\/(?<Key>.*)$/.exec(url).groups;
  const get = async (url) => Buffer.from(await (await s3.getObject({ ...at(url) })).Body.transformToByteArray());
  const put = (url, text) => s3.putObject({ ...at(url), Body: Buffer.from(text) });
  return {
    put,
    keys: async (Bucket) => ((await s3.listObjectsV2({ Bucket })).Contents ?? []).map(({ Key }) => Key),

    /** Returns the statements that do a COPY's work. */
    async copy(sql) {
      const { subject, path, rest, nullText } = parse(COPY, sql, ['MANIFEST', 'CSV', 'NULL AS']);
      const tuples = [];
      for (const { url } of JSON.parse(await get(path)).entries) {
        const bytes = await get(url);
        for (const row of csvRows(String(rest.includes('GZIP') ? gunzipSync(bytes) : bytes), nullText)) {
          tuples.push(`(${row.map((value) => (value === null ? 'NULL' : quote(value)))})`);
        }
      }
      return {
        insert: (table) => `INSERT INTO ${table} VALUES ${tuples}; SET guard.copied = ${tuples.length}`,
        subject,
      };
    },

    /** `run` gives a SELECT's type OIDs and rows. Returns the statement that records their number. */
    async unload(sql, run) {
      const { subject, path, nullText } = parse(UNLOAD, sql, ['MANIFEST', "DELIMITER '\\t'", 'ESCAPE', 'NULL AS']);
      const [select] = statementsOf(unquote(subject));
      if (/\blimit \d+$/.test(select.shape)) throw new Error('Limit clause is not supported');
      const { types, rows } = await run(select);
      const spell = (value, column) => {
        if (value === null) return nullText;
        const digits = FLOAT_DIGITS[types[column]];
        return digits ? String(Number(Number(value).toPrecision(digits))) : value.replace(/[\t\n\r\\]/g, '\\$&');
      };
      // Three slices, of which one has no rows.
      const slices = [0, 1, 2].map((slice) => rows.filter((_, row) => row % 2 === slice));
      const entries = slices.map((_, slice) => ({ url: `${path}000${slice}_part_00` }));
      const text = (slice) => slices[slice].map((row) => `${row.map(spell).join('\t')}\n`).join('');
      await Promise.all(entries.map(({ url }, slice) => put(url, text(slice))));
      await put(`${path}manifest`, JSON.stringify({ entries }));
      return `SET guard.unloaded = ${rows.length}`;
    },
  };
}
