// Rewrites the option tables in docs/ from the options' own definitions. With --check it only reports stale ones.
// A table stands between `<!-- options: MODULE EXPORT -->` and `<!-- /options -->`, where MODULE is a path under
// src/ without its extension, and EXPORT is an object of options.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { inRepo } from './paths.js';

const TABLE = /(<!-- options: (\S+) (\S+) -->\n).*?(<!-- \/options -->)/gs;

function labelOf(field) {
  return field && (field.meta()?.label ?? labelOf(field.def.innerType ?? field.def.in));
}

const code = (value) => `\`${typeof value === 'string' && /^[\w.-]+$/.test(value) ? value : JSON.stringify(value)}\``;

function cells(field) {
  if (!field.safeParse) {
    const isDuration = field.expected.includes('duration');
    return [
      isDuration ? 'duration' : typeof field.default,
      code(isDuration ? `${field.default / 1000}s` : field.default),
      field.description,
    ];
  }
  const absent = field.safeParse(undefined);
  const fallback = absent.success ? (absent.data === undefined ? '' : code(absent.data)) : 'required';
  return [labelOf(field) ?? 'text', fallback, field.description];
}

async function table(module, name) {
  const options = (await import(inRepo(`dist/${module}.js`)))[name];
  const row = (values) => `| ${values.map((value) => value.replaceAll('|', '\\|')).join(' | ')} |\n`;
  const rows = Object.entries(options).map(([key, field]) => {
    if (!field.description) throw new Error(`option ${key} of ${module} has no description`);
    return row([`\`${key}\``, ...cells(field)]);
  });
  return `${row(['Option', 'Type', 'Default', 'Meaning'])}|---|---|---|---|\n${rows.join('')}`;
}

for (const page of readdirSync(inRepo('docs'), { recursive: true }).filter((file) => file.endsWith('.md'))) {
  const text = readFileSync(inRepo(`docs/${page}`), 'utf8');
  const tables = await Promise.all([...text.matchAll(TABLE)].map(([, , module, name]) => table(module, name)));
  const fresh = text.replace(TABLE, (_, open, _module, _name, close) => open + tables.shift() + close);
  if (fresh === text) continue;
  if (process.argv.includes('--check')) {
    console.error(`docs/${page} is stale; run: npm run docs`);
    process.exitCode = 1;
  } else writeFileSync(inRepo(`docs/${page}`), fresh);
}
