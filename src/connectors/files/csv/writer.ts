import { about, badData } from '../../../job/errors.js';
import type { Parsed } from '../../../job/options/bag.js';
import type { csvOptions, csvWriteOptions } from '../../../job/options/files.js';
import { type Column, isNumeric } from '../../../job/types/logical.js';
import type { Convert } from '../../../job/values/parse.js';
import type { Batch } from '../../contract.js';
import { ByteWriter } from '../../rows/byte-writer.js';
import { BACKSLASH, NEWLINE, TAB, unescapeField } from '../../rows/copy-text.js';
import { StopBytes } from '../../rows/stop-bytes.js';
import { patternFor, type ValueOptions, valueWriter } from '../spelling.js';
import type { TextOptions } from '../text-stream.js';

export type WriteOptions = Parsed<typeof csvOptions & typeof csvWriteOptions> &
  TextOptions &
  ValueOptions & { readonly sep: string };

const [PLAIN, TEXT, BOOLEAN, CLOCK, INSTANT, OTHER] = [0, 1, 2, 3, 4, 5];
const SPACE = 32;

/** Turns the common form into CSV. A field with no byte that needs thought is copied as it is scanned. */
export class CsvEncoder {
  readonly #special: StopBytes;
  readonly #kinds: Uint8Array;
  readonly #spellers: Convert[];
  readonly #sep: Buffer;
  readonly #lineSep: Buffer;
  readonly #null: Buffer;

  constructor(
    private readonly columns: readonly Column[],
    private readonly options: WriteOptions,
  ) {
    const { sep, lineSep = '\n', quote, nullValue } = options;
    [this.#sep, this.#lineSep, this.#null] = [Buffer.from(sep), Buffer.from(lineSep), Buffer.from(nullValue)];
    this.#special = new StopBytes([TAB, NEWLINE, BACKSLASH, this.#sep[0], this.#lineSep[0], quote.charCodeAt(0)]);
    this.#kinds = Uint8Array.from(columns, (column) => this.#kindOf(column));
    this.#spellers = columns.map((column) => this.#speller(column));
  }

  header(): Buffer {
    return Buffer.concat([
      Buffer.from(this.columns.map(({ name }) => this.#quoted(this.#defused(name))).join(this.options.sep)),
      this.#lineSep,
    ]);
  }

  encode({ bytes }: Batch): Buffer {
    const out = new ByteWriter();
    const [special, kinds, sep, lineSep] = [this.#special, this.#kinds, this.#sep, this.#lineSep];
    const slack = 8 + sep.length + lineSep.length + this.#null.length;
    let field = 0;
    for (let start = 0; start < bytes.length; ) {
      out.reserve(bytes.length - start + slack);
      const into = out.bytes;
      let end = special.copyRun(bytes, start, into, out.length);
      const to = out.length + end - start;
      const kind = kinds[field];
      const size = end - start;
      const last = bytes[end - 1] as number;
      const whole = bytes[end] === TAB || bytes[end] === NEWLINE;
      const usual = whole && size > 0 && size !== this.#null.length;
      if (usual && kind === PLAIN && last <= 57) out.length = to;
      else if (usual && kind === TEXT && bytes[start] !== SPACE && last !== SPACE && bytes[start] !== 0xef)
        out.length = to;
      else if (whole && kind === BOOLEAN) out.ascii(last === 49 ? 'true' : 'false');
      else if (usual && (kind === CLOCK || kind === INSTANT) && last <= 57 && bytes[start + 10] === SPACE) {
        into[out.length + 10] = 84;
        out.length = kind === CLOCK ? to : to - 3;
        if (kind === INSTANT) out.byte(90);
      } else {
        while (bytes[end] !== TAB && bytes[end] !== NEWLINE) end++;
        const isNull = end - start === 2 && bytes[start] === BACKSLASH && bytes[start + 1] === 78;
        if (isNull && (kinds.length + this.#null.length > 1 || this.options.emptyLines))
          out.raw(this.#null, 0, this.#null.length);
        else this.#slowly(out, field, unescapeField(bytes.toString('utf8', start, end)), slack);
      }
      const separator = bytes[end] === TAB ? sep : lineSep;
      if (separator.length === 1) out.byte(separator[0] as number);
      else out.raw(separator, 0, separator.length);
      field = bytes[end] === TAB ? field + 1 : 0;
      start = end + 1;
    }
    return out.take().bytes;
  }

  #slowly(out: ByteWriter, field: number, value: string | null, slack: number): void {
    try {
      if (value === null)
        throw badData('a NULL in the only column would be an empty line, which readers skip; set nullValue');
      out.text(this.#quoted((this.#spellers[field] as Convert)(value)));
      out.reserve(slack);
    } catch (error) {
      throw about(`column "${this.columns[field]?.name}"`, error);
    }
  }

  #kindOf({ type }: Column): number {
    const { quoteAll, decimalSeparator, escapeFormulas, sep, nullValue } = this.options;
    if (quoteAll || patternFor(type, this.options) || /^[a-z]/i.test(sep) || /^(true|false)$/.test(nullValue))
      return OTHER;
    if (type.kind === 'boolean') return BOOLEAN;
    if (type.kind === 'timestamp') return type.zoned ? INSTANT : CLOCK;
    if (isNumeric(type) || type.kind === 'date') return decimalSeparator === '.' ? PLAIN : OTHER;
    return escapeFormulas ? OTHER : TEXT;
  }

  #speller({ type }: Column): Convert {
    const { nanValue, positiveInf, negativeInf, decimalSeparator, ignoreLeadingWhiteSpace, ignoreTrailingWhiteSpace } =
      this.options;
    const specials: Record<string, string> = { NaN: nanValue, Infinity: positiveInf, '-Infinity': negativeInf };
    if (type.kind === 'boolean') return (value) => (value === '1' ? 'true' : 'false');
    if (isNumeric(type)) return (value) => specials[value] ?? value.replace('.', decimalSeparator);
    if (type.kind !== 'text') return valueWriter(type, this.options) ?? String;
    return (value) => {
      const start = ignoreLeadingWhiteSpace ? value.trimStart() : value;
      return this.#defused(ignoreTrailingWhiteSpace ? start.trimEnd() : start);
    };
  }

  #defused(text: string): string {
    return this.options.escapeFormulas && /^\s*[=+\-@]|^[\t\r]/.test(text) ? `'${text}` : text;
  }

  #quoted(text: string): string {
    const {
      sep,
      lineSep = '\n',
      quote,
      escape: escaper = '\\',
      quoteAll,
      escapeQuotes,
      nullValue,
      emptyValue,
    } = this.options;
    if (text === '' && emptyValue !== undefined) return emptyValue;
    const breaksUp = text.includes(sep.charAt(0)) || text.includes(lineSep.charAt(0)) || /[\r\n]/.test(text);
    if (quote === '' || quote === '\0') {
      if (breaksUp || text === nullValue || text === '')
        throw badData('a value needs quotes, but the option quote is empty');
      return text;
    }
    const mistaken = text === '' || text === nullValue || text.startsWith(quote) || /^[\s\ufeff]|\s$/.test(text);
    if (!(quoteAll || breaksUp || mistaken || (escapeQuotes && text.includes(quote)))) return text;
    const escapesItself = escaper !== '' && escaper !== quote;
    const inside = (escapesItself ? text.replaceAll(escaper, () => escaper + escaper) : text).replaceAll(
      quote,
      () => (escaper || quote) + quote,
    );
    return quote + inside + quote;
  }
}
