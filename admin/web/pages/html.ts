/** Markup. Only `html` and the page's own constants make it, so other text is always escaped. */
export class Html {
  constructor(readonly markup: string) {}
}

type Part = Html | string | number | false | undefined | readonly Part[];

function render(part: Part): string {
  if (part === false || part === undefined) return '';
  if (part instanceof Html) return part.markup;
  if (typeof part === 'object') return part.map(render).join('');
  return String(part).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Put each value between tags, or in a quoted attribute. */
export function html(literals: TemplateStringsArray, ...parts: Part[]): Html {
  const unindented = literals.map((literal) => literal.replace(/\n\s+/g, '\n'));
  return new Html(unindented.map((literal, index) => literal + render(parts[index])).join(''));
}

/** A name that someone else chose. Characters that would hide or reorder its parts show as escapes. */
export function shownName(name: string): Html {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return html`<bdi>${name.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, escape)}</bdi>`;
}

/** In UTC. The page's script turns it into the reader's time. */
export function shownTime(milliseconds: number): Html | undefined {
  const date = new Date(milliseconds);
  if (Number.isNaN(date.getTime())) return undefined;
  const iso = date.toISOString();
  return html`<time datetime="${iso}">${iso.replace(/T(\d+:\d+).*/, ' $1')} UTC</time>`;
}

/** A column's class also goes on its cells: `number` aligns right, and `extra` is left out on a narrow screen. */
export function table(
  columns: readonly (readonly [title: string, className?: string])[],
  rows: readonly (readonly Part[])[],
  whenEmpty: string,
): Html {
  if (rows.length === 0) return html`<p class="card empty">${whenEmpty}</p>`;
  const heads = columns.map(([title, className]) => html`<th class="${className}">${title}</th>`);
  const cell = (part: Part, index: number): Html => html`<td class="${columns[index]?.[1]}">${part}</td>`;
  const lines = rows.map(
    (row) =>
      html`<tr>
        ${row.map(cell)}
      </tr>`,
  );
  return html`<div class="card">
    <table>
      <thead>
        <tr>
          ${heads}
        </tr>
      </thead>
      <tbody>
        ${lines}
      </tbody>
    </table>
  </div>`;
}
