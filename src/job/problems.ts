// Checks stop at the first thing that is wrong. To find the rest, the option at fault is set aside and they run again.
import { invalidJob, messageOf, TransferError } from './errors.js';
import { type OptionBag, optionOf } from './given.js';
import { splitOptions } from './job.js';
import { WrongValues } from './wrong-values.js';

const MAX_PROBLEMS = 20;

/** One error with a line for each problem, of the type and side of the first. */
export function together(problems: readonly TransferError[]): TransferError {
  const [first = invalidJob('the job is not valid')] = problems;
  return new TransferError(first.type, problems.map(({ message }) => message).join('\n'), first.side);
}

const wordsOf = (message: string) => message.toLowerCase().split(/\W+/);

/** The key of a message that holds whatever the other keys say. */
function soleKeyOf(message: string): string | undefined {
  const [, unknown, named] =
    /^(?:\w+: )?(?:unknown \w+ "(.*?)"\.|option (\S+?)(?::| is not supported| belongs to| must ))/s.exec(message) ?? [];
  return unknown ?? named;
}

/** Gathers what is wrong with some options. Check `options`, and give `goesOn` each error until it says no. */
export class ProblemSearch {
  readonly problems: TransferError[] = [];
  /** Keys that were set aside or guessed, in lower case. What is said of them later follows from that. */
  readonly #settled = new Set<string>();

  constructor(public options: OptionBag) {}

  goesOn(error: unknown): boolean {
    const [before, type] = [this.options, error instanceof TransferError ? error.type : 'Unexpected'];
    for (const message of error instanceof WrongValues ? error.messages : [messageOf(error)]) {
      const sole = soleKeyOf(message);
      const named = sole === undefined ? wordsOf(message) : [sole.toLowerCase(), ...sole.toLowerCase().split('.', 1)];
      const follows = named.some((key) => this.#settled.has(key));
      if (!follows && !this.problems.some((known) => known.message.startsWith(message)))
        this.problems.push(new TransferError(type, message));
      const key = named.find((word) => Object.keys(splitOptions(before, [word])[0]).length > 0);
      if (key !== undefined) this.#setAside(key, message);
    }
    return this.options !== before && this.problems.length < MAX_PROBLEMS;
  }

  #setAside(key: string, message: string): void {
    const [value, [, rest]] = [optionOf(this.options, key), splitOptions(this.options, [key])];
    const meant = /^(?:\w+: )?unknown .* Did you mean "(.*)"\?$/s.exec(message)?.[1];
    const bareUrl = message.startsWith('url has an unknown parameter') && String(value).replace(/[?;].*/s, '');
    this.options = rest;
    if (bareUrl && bareUrl !== value) this.options = { ...rest, url: bareUrl };
    else if (meant && optionOf(rest, meant) === undefined && !this.#settled.has(meant.toLowerCase())) {
      this.options = { ...rest, [meant]: value };
      this.#settled.add(meant.toLowerCase());
    } else this.#settled.add(key);
  }
}

/** Everything that `check` has against these options, and what it returns for those that are left, if it takes them. */
export function problemsOf<Value>(
  options: OptionBag,
  check: (options: OptionBag) => Value,
): { problems: TransferError[]; value?: Value } {
  const search = new ProblemSearch(options);
  for (;;) {
    try {
      return { problems: search.problems, value: check(search.options) };
    } catch (error) {
      if (!search.goesOn(error)) return search;
    }
  }
}
