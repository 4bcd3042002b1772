// Positions are percentages, so a chart fits any width with its text at full size.

import { h } from "./dom.js";
import * as format from "./format.js";
import { deviceHref } from "./route.js";
import { card, meter } from "./widgets.js";

export const at = (percent) => `${percent.toFixed(2)}%`;

const MOST_NAMED = 12;

export function mapCard({ points, variance_shown, truncated }) {
  if (!points.length) return null;
  const extent = (values) => [Math.min(...values), Math.max(...values)];
  const [left, right] = extent(points.map((point) => point.x));
  const [bottom, top] = extent(points.map((point) => point.y));
  // Coloured by whichever figure more devices have.
  const valuesOf = (key) => points.map((point) => point[key]).filter((value) => value != null);
  const byFit = valuesOf("fit").length > valuesOf("macro_f1").length;
  const key = byFit ? "fit" : "macro_f1";
  const [worst, best] = extent(valuesOf(key));
  // Both axes have one scale, so that distances are true.
  const aspect = Math.min(2, (right - left) / (top - bottom)) || 2;
  const height = Math.max((right - left) / aspect, top - bottom) || 1;
  const few = points.length <= MOST_NAMED;
  const radius = Math.max(2.5, Math.min(7, 90 / Math.sqrt(points.length)));

  const named = [];
  const mark = (point) => {
    const x = 50 + (100 * (point.x - (left + right) / 2)) / (height * aspect);
    const y = 50 - (100 * (point.y - (bottom + top) / 2)) / height;
    const scored = point[key] != null;
    const rank = scored ? (best > worst ? (point[key] - worst) / (best - worst) : 1) : null;
    const figures = [
      point.macro_f1 != null && `F1 ${format.score(point.macro_f1)}`,
      point.fit != null && `fit ${format.fit(point.fit)}`,
    ];
    const label = `${point.name}: ${figures.filter(Boolean).join(", ") || "no score"}`;
    const hasRoom =
      few && !named.some(([u, v]) => Math.abs(u - x) < 32 / aspect && Math.abs(v - y) < 8);
    if (hasRoom) named.push([x, y]);
    const letters = [...point.name];
    const short = letters.length > 14 ? `${letters.slice(0, 13).join("")}…` : point.name;
    return h(
      "a",
      { href: deviceHref(point.id), tabindex: few ? null : -1, "aria-label": label },
      h("circle", { cx: at(x), cy: at(y), r: radius, class: scored && "scored", "--rank": rank }),
      hasRoom && h("text.name", { x: at(x), y: at(y), dy: 20 }, short),
      h("text.readout", { x: "50%", y: -14 }, label),
    );
  };

  const worstOnTop = points.toSorted(
    (a, b) => (b[key] ?? 1) - (a[key] ?? 1) || a.id - b.id,
  );
  const shown = truncated
    ? `the ${format.count(points.length)} seen last`
    : format.plural(points.length, "device");
  return card(
    "Embedding map",
    shown,
    h("div.map", h("svg", { "--aspect": aspect }, worstOnTop.map(mark))),
    h(
      "p.legend.note",
      h("span", `Two principal components, ${format.percent(variance_shown)} of the variance`),
      worst < best &&
        h("span", `${byFit ? "Fit" : "F1"} ${worst.toFixed(2)}`, h("span.ramp"), best.toFixed(2)),
    ),
  );
}

/** `entries` are [name, value]; a full bar stands for `whole`. */
export function bars(entries, whole, show) {
  const bar = ([name, value]) => [
    h("dt", name),
    h("dd", meter(value / whole, show(value)), h("span", show(value))),
  ];
  return h("dl.bars", entries.map(bar));
}

export function confusionMatrix(classes, rows) {
  const row = (cells, index) => {
    const total = cells.reduce((sum, cell) => sum + cell, 0) || 1;
    const cell = (windows, column) => {
      const kind = windows === 0 ? "none" : column === index ? "right" : "wrong";
      const title = `${classes[index]} taken for ${classes[column]}: ${format.percent(windows / total)}`;
      return h("td", { class: kind, "--share": windows / total, title }, format.count(windows));
    };
    return h("tr", h("th", { scope: "row" }, classes[index]), cells.map(cell));
  };
  const head = classes.map((name) => h("th", { scope: "col" }, h("span", name)));
  return h(
    "div.scroll",
    h("table.confusion", h("thead", h("tr", h("td"), head)), h("tbody", rows.map(row))),
  );
}
