// rowferry/testing: the conformance suite for connectors, and the pieces it is made of.
export { type ConformanceCase, conformanceCases } from './conformance.js';
export { edgeValues } from './edge-values.js';
export type { Collected, MemoryTable } from './memory.js';
export { Stepper } from './stepper.js';
export type { ConformanceSubject } from './subject.js';
