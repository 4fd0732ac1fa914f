// The build replaces this module's declarations with a typed, described field for every option of every built-in
// connector. See scripts/write-types.js.
import type { OptionBag } from '../given.js';

export interface ReadFields extends OptionBag {}
export interface WriteFields extends OptionBag {}
export interface RetryFields extends OptionBag {}
export interface TimeoutFields extends OptionBag {}
