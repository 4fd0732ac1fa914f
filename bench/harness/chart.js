const COLOURS = { rowferry: '#1f6feb', other: '#8c959f' };
const [WIDTH, LABEL, BAR, LINE] = [760, 330, 340, 17];

/** An SVG with a group of bars for each comparison. `results` is a list of `{ name, medians }`. */
export function chartOf(title, results) {
  let y = 20;
  const text = (x, content, more = '') => `<text x="${x}" y="${y}"${more}>${content}</text>`;
  const parts = [text(10, title, ' font-weight="bold"')];
  for (const { name, medians } of results) {
    const longest = Math.max(...Object.values(medians));
    y += LINE + 8;
    parts.push(text(10, name));
    for (const [contender, seconds] of Object.entries(medians)) {
      const width = Math.max(Math.round((BAR * seconds) / longest), 1);
      const bar = `<rect x="${LABEL + 30}" y="${y - 11}" width="${width}" height="13" fill="${COLOURS[contender] ?? COLOURS.other}"/>`;
      parts.push(
        text(LABEL + 24, contender, ' text-anchor="end"'),
        bar,
        text(LABEL + 35 + width, `${seconds.toFixed(1)} s`),
      );
      y += LINE;
    }
    y -= LINE;
  }
  const head = `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 15}" font-family="sans-serif" font-size="12">`;
  return [
    head,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="white"/>',
    ...parts,
    '</svg>\n',
  ].join('\n');
}
