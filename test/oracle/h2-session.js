import { connect } from 'node:net';
import { createInterface } from 'node:readline';

/** Oracle's error for each of H2's that the connector tells apart. Any other becomes a syntax error. */
const ORACLE_ERRORS = {
  22001: 12899,
  22003: 1438,
  23502: 1400,
  23503: 2292,
  23505: 1,
  23506: 2291,
  23513: 2290,
  40001: 60,
  42101: 955,
  42102: 942,
  42103: 942,
  42104: 942,
  42121: 1430,
  42122: 904,
  50200: 54,
  90079: 942,
  90131: 54,
};

export const oracleError = (number, text) => new Error(`ORA-${String(number).padStart(5, '0')}: ${text}`);
export const connectionLost = () => new Error('NJS-500: connection to Oracle Database was closed or broken');

function word(value) {
  if (value === null || value === undefined) return '-';
  if (Buffer.isBuffer(value)) return `b${value.toString('base64')}`;
  return `${typeof value === 'number' ? 'd' : 's'}${Buffer.from(String(value)).toString('base64')}`;
}

function valueOfWord(text) {
  if (text === '-') return null;
  const bytes = Buffer.from(text.slice(1), 'base64');
  return text[0] === 'b' ? bytes : bytes.toString();
}

const chunks = (list, size) =>
  Array.from({ length: list.length / size }, (_, at) => list.slice(at * size, (at + 1) * size));

/** One session of scripts/services/h2/Front.java. */
export class H2Session {
  #socket;
  #waiting = [];

  constructor(port) {
    this.#socket = connect({ port, host: '127.0.0.1', noDelay: true });
    createInterface({ input: this.#socket })
      .on('line', (line) => this.#waiting.shift()?.resolve(line))
      .on('error', () => {});
    this.#socket.on('close', () => {
      for (const { reject } of this.#waiting.splice(0)) reject(connectionLost());
    });
  }

  async run(sql, rows = []) {
    if (this.#socket.destroyed) throw connectionLost();
    this.#socket.write(`${[sql, String(rows[0]?.length ?? 0), ...rows.flat()].map(word).join(' ')}\n`);
    const line = await new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
    const [kind, number, ...rest] = line.split(' ').map(valueOfWord);
    if (kind === 'error') throw oracleError(ORACLE_ERRORS[number] ?? 900, `${rest[0]} [H2 ${number}]`);
    if (kind === 'count') return { count: Number(number) };
    const width = Number(number);
    return { fields: chunks(rest.slice(0, 4 * width), 4), rows: chunks(rest.slice(4 * width), width) };
  }

  /** H2 rolls back what is open. */
  end() {
    this.#socket.destroy();
  }
}
