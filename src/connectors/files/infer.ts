import type { LogicalType } from '../../job/types/logical.js';
import { compareNumbers } from '../../job/values/numbers.js';
import { parseMoment } from '../../job/values/temporal.js';
import { patternFor, type ValueOptions } from './spelling.js';

const TEXT: LogicalType = { kind: 'text' };
const DATE: LogicalType = { kind: 'date' };
const NUMBER = /^-?(0|[1-9]\d*)(?:\.(\d+))?([eE][+-]?\d{1,4})?$/;

function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** The narrowest type that holds every value that it is shown, exactly. A number with leading zeros is text. */
export class ScalarGuess {
  readonly #kinds = new Set<string>();
  #bits = 32;
  #whole = 1;
  #scale = 0;
  #fitsDouble = true;
  #fractional = false;
  #precision = 6;

  constructor(private readonly options: ValueOptions) {}

  get isText(): boolean {
    return this.#kinds.has('text');
  }

  add(kind: 'boolean' | 'text'): void {
    this.#kinds.add(kind);
  }

  /** Whether the text is a number. */
  number(text: string): boolean {
    const [matched, whole = '', fraction = '', exponent] = NUMBER.exec(text) ?? [];
    const special = !matched && /^(NaN|-?Inf(inity)?)$/.test(text);
    if (!matched && !special) return false;
    this.#kinds.add('number');
    this.#fractional ||= special || fraction !== '' || exponent !== undefined;
    if (special) return true;
    const shift = Number(exponent?.slice(1) ?? 0);
    this.#whole = Math.max(this.#whole, whole.length + shift);
    this.#scale = Math.max(this.#scale, fraction.length - shift);
    if (whole.length + fraction.length > 15 || Math.abs(shift) > 290)
      this.#fitsDouble &&= compareNumbers(text, String(Number(text))) === 0;
    if (whole.length > 9 && !this.#fractional) {
      const value = BigInt(text);
      this.#bits = Math.max(
        this.#bits,
        BigInt.asIntN(32, value) === value ? 32 : BigInt.asIntN(64, value) === value ? 64 : 128,
      );
    }
    return true;
  }

  /** Whether the text is a date or timestamp, in the job's pattern for it or else, with `iso`, in ISO 8601. */
  moment(text: string, iso: boolean): boolean {
    this.#patterns ??= [
      patternFor(DATE, this.options),
      patternFor({ kind: 'timestamp', precision: 9, zoned: false }, this.options),
    ];
    for (const [at, pattern] of this.#patterns.entries()) {
      const spelled = pattern
        ? attempt(() => pattern.read(text))
        : iso && /^\d{4}-\d\d-\d\d/.test(text) && text.length > 10 === (at === 1) && text;
      const moment = spelled && attempt(() => parseMoment(spelled));
      if (!moment) continue;
      this.#kinds.add(at === 0 ? 'date' : moment.hasOffset ? 'instant' : 'timestamp');
      if (moment.nanos % 1000n !== 0n) this.#precision = 9;
      return true;
    }
    return false;
  }

  #patterns: ReturnType<typeof patternFor>[] | undefined;

  type(leastBits = 32): LogicalType {
    const kinds = [...this.#kinds].sort().join();
    const { dateFormat, timestampFormat } = this.options;
    if (kinds === 'boolean' || kinds === 'date') return { kind: kinds };
    if (
      kinds === 'instant' ||
      kinds === 'timestamp' ||
      (kinds === 'date,timestamp' && !dateFormat && !timestampFormat)
    ) {
      return { kind: 'timestamp', precision: this.#precision, zoned: kinds === 'instant' };
    }
    if (kinds !== 'number') return TEXT;
    if (!this.#fractional && this.#bits <= 64) return { kind: 'integer', bits: Math.max(this.#bits, leastBits) };
    if (this.#fractional && this.#fitsDouble) return { kind: 'float', bits: 64 };
    const precision = this.#whole + this.#scale;
    return precision <= 38 ? { kind: 'decimal', precision, scale: this.#scale } : { kind: 'decimal' };
  }
}
