// Everything reaches the page as textContent or as a number, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

// fillTable takes rows of cells, each a value or a td. A table that has not
// changed is left alone, so that its text can be selected.
export function fillTable(id, rows, whenEmpty) {
  const made = rows.map((cells) => {
    const row = element("tr", "");
    row.append(...cells.map((cell) => (cell instanceof Element ? cell : element("td", cell))));
    return row;
  });
  if (made.length === 0) {
    made.push(element("tr", ""));
    made[0].append(Object.assign(element("td", whenEmpty, "none"), { colSpan: 6 }));
  }
  const body = byId(id);
  if (made.length !== body.rows.length || made.some((row, i) => !row.isEqualNode(body.rows[i]))) {
    body.replaceChildren(...made);
  }
}

// abridged is a cell with the start or the end of a long ID, and all of it on hover.
export function abridged(id, fromEnd = false) {
  return Object.assign(element("td", fromEnd ? `…${id.slice(-8)}` : `${id.slice(0, 8)}…`), { title: id });
}

export const round = (value) => Number(value.toPrecision(3)).toLocaleString("en");

export function size(bytes) {
  const step = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 3);
  return `${round(bytes / 1000 ** step)} ${["B", "kB", "MB", "GB"][step]}`;
}

// plot draws values from zero up, and leaves out those that are not finite.
export function plot(id, values, format) {
  const svg = byId(id);
  const { width, height } = svg.getBoundingClientRect();
  const known = values.filter(Number.isFinite);
  const most = Math.max(0, ...known) || 1;
  const top = 16, bottom = height - 1;
  const points = values.flatMap((value, i) =>
    Number.isFinite(value) ? `${(i * width) / Math.max(values.length - 1, 1)},${bottom - ((bottom - top) * value) / most}` : [],
  );
  svg.replaceChildren(
    ...[top, bottom].map((y) => shape("line", { x1: 0, x2: width, y1: y, y2: y })),
    shape("text", { x: 0, y: 11 }, known.length ? format(most) : "no data yet"),
    shape("polyline", { points: points.join(" ") }),
  );
  byId(`${id}-now`).textContent = Number.isFinite(values.at(-1)) ? format(values.at(-1)) : "–";
}
