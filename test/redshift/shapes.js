import { statementsOf } from './guard/rules.js';

/** The shortest statement of each shape, as the parser is slow. Names, literals and repeats in a list do not count. */
export function distinctShapes(statements) {
  const shortest = new Map();
  for (const sql of [...new Set(statements)].sort((a, b) => b.length - a.length)) {
    const shape = statementsOf(sql)[0].shape.replace(/\bt_\w+|-?\d+/g, '0');
    shortest.set([...new Set(shape.split(/ ?[,()] ?/))].join(), sql);
  }
  return [...shortest.values()];
}
