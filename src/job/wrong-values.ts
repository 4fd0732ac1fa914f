import { TransferError } from './errors.js';

/** Several values that were found wrong in one pass. */
export class WrongValues extends TransferError {
  constructor(readonly messages: readonly string[]) {
    super('InvalidJob', messages.slice(0, 5).join('; '));
  }
}
