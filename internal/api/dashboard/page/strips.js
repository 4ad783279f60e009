import { byId, element, shape } from "./draw.js";

// A block is a bar on a line: up is good and down is bad, so shape tells as much as colour.
// Each kind has its letters, and the top and length of its bar in a strip 20 high.
const kinds = {
  signed: { letters: /s/i, top: 6, length: 4 },
  proposed: { letters: /[SNM]/, top: 0, length: 10 },
  nil: { letters: /n/i, top: 11, length: 3 },
  missed: { letters: /m/i, top: 11, length: 9 },
};

// bars has one path for each kind, since an element for each block would be too slow with many validators.
function bars(marks, width, attributes) {
  const svg = shape("svg", { viewBox: `0 0 ${width} 20`, preserveAspectRatio: "none", ...attributes });
  svg.append(shape("path", { class: "axis", d: `M0 10h${width}v1H0z` }));
  const start = width - marks.length;
  for (const [kind, { letters, top, length }] of Object.entries(kinds)) {
    const d = [...marks].map((mark, i) => (letters.test(mark) ? `M${start + i} ${top}h.75v${length}h-.75z` : "")).join("");
    if (d) svg.append(shape("path", { class: kind, d }));
  }
  return svg;
}

function row(v, width) {
  const name = element("span", v.name || `${v.address.slice(0, 8)}…`);
  const label = element("span", "", "who");
  label.append(name, element("small", [v.self && "this node", v.left && "left"].filter(Boolean).join(", ")));
  const counts = `${v.signed} signed, ${v.nil} nil, ${v.missed} missed; proposed ${v.proposed}`;
  const item = Object.assign(element("li", "", v.missed ? "lapsed" : ""), { title: `${v.address}\n${counts}` });
  item.append(label, bars(v.marks, width, { role: "img", "aria-label": counts }), element("span", v.blocks ? `${v.percent}%` : "–", "percent"));
  return item;
}

let latest, drawn;

export function showStrips(uptime) {
  latest = uptime;
  const onlyLapsed = byId("only-lapsed").checked;
  const key = `${uptime.last} ${uptime.strips.length} ${onlyLapsed}`;
  if (key === drawn) return;
  drawn = key;
  const omitted = uptime.omitted ? `; ${uptime.omitted} more validators are not shown` : "";
  byId("strips-note").textContent = uptime.last ? `${uptime.first} to ${uptime.last}; ${uptime.missing} missed the latest${omitted}` : "none yet";
  const rows = uptime.strips.filter((v) => v.missed || !onlyLapsed).map((v) => row(v, uptime.window));
  byId("strips").replaceChildren(...(rows.length ? rows : [element("li", "nobody", "none")]));
}

byId("only-lapsed").addEventListener("change", () => latest && showStrips(latest));
byId("strips-legend").replaceChildren(
  ...Object.entries({ signed: "sss", proposed: "sSs", nil: "sns", missed: "sms" }).map(([kind, marks]) => {
    const item = element("li", kind);
    item.prepend(bars(marks, marks.length, { "aria-hidden": "true" }));
    return item;
  }),
);
