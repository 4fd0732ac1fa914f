/** A value that survives Temporal's default payload converter. */
export type Json = string | number | boolean | null | Json[] | { [key: string]: Json | undefined };

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
