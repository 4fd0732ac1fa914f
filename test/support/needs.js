/**
 * Gets something that tests need and a machine may lack. In CI its absence is a failure. Elsewhere it is announced,
 * and the result is undefined, for `describe.skipIf`.
 */
export async function needs(what, get) {
  try {
    return await get();
  } catch (cause) {
    if (process.env.CI) throw new Error(`CI needs ${what}`, { cause });
    process.stderr.write(`\nSKIPPED: the tests that need ${what}: ${cause.message}\n\n`);
    return undefined;
  }
}
