// Positions are percentages, so a chart fits any width with its text at full size.

import { h } from "./dom.js";
import * as format from "./format.js";
import { deviceHref } from "./route.js";
import { card, empty, meter } from "./widgets.js";

const at = (percent) => `${percent.toFixed(2)}%`;

/** Round values, about `count` of them, from at most `low` to at least `high`. */
function ticks(low, high, count, smallestStep) {
  const rough = Math.max((high - low || Math.abs(high) / 10 || 1) / count, smallestStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const last = Math.ceil(high / step);
  const first = Math.min(Math.floor(low / step), last - 1);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

export function curveCards({ points }) {
  const chart = (title, key, show, advice) => {
    const shown = points.filter((point) => point[key]);
    const spread = shown.some((point) => point[key].high > point[key].low);
    const content = shown.length ? curve(title, shown, key, show) : empty("Nothing yet", advice);
    return card(title, spread ? "mean and range, by round" : "by round", content);
  };
  return h(
    "div.pair",
    chart(
      "F1",
      "macro_f1",
      format.score,
      "A device scores itself on labelled windows that it held out.",
    ),
    chart("Loss", "loss", format.figure, "A device reports its training loss with each round."),
  );
}

function curve(title, points, key, show) {
  const [first, last] = [points[0].last_round, points.at(-1).last_round];
  const lowest = Math.min(...points.map((point) => point[key].low));
  const highest = Math.max(...points.map((point) => point[key].high));
  const levels = ticks(lowest, highest, 5, Math.abs(highest) / 100 + 1e-12);
  const decimals = Math.ceil(-Math.log10(levels[1] - levels[0]) - 1e-6);
  const levelText = (level) =>
    decimals > 0 && decimals < 6 ? level.toFixed(decimals) : format.figure(level);
  const x = (round) => (last === first ? 50 : (100 * (round - first)) / (last - first));
  const y = (value) => (100 * (levels.at(-1) - value)) / (levels.at(-1) - levels[0]);
  const path = (part) => points.map((point) => `${x(point.last_round)},${y(point[key][part])}`);
  const dot = (point) =>
    h("circle", { cx: at(x(point.last_round)), cy: at(y(point[key].mean)), r: 3.5 });

  const probe = (point, index) => {
    const { mean, low, high } = point[key];
    const edge = (other, end) => (other ? x((other.last_round + point.last_round) / 2) : end);
    const [left, right] = [edge(points[index - 1], 0), edge(points[index + 1], 100)];
    const rounds = [...new Set([point.first_round, point.last_round])].map(format.count).join("–");
    const range = high > low ? ` (${show(low)} to ${show(high)})` : "";
    return h(
      "g.probe",
      h("rect", { x: at(left), width: at(right - left), height: "100%" }),
      h("line", { x1: at(x(point.last_round)), x2: at(x(point.last_round)), y2: "100%" }),
      dot(point),
      h("text", { y: -7 }, `Round ${rounds}: ${show(mean)}${range}`),
    );
  };

  const label = `${title}: from ${show(points[0][key].mean)} to ${show(points.at(-1)[key].mean)}`;
  const plot = h(
    "svg",
    { role: "img", "aria-label": label },
    levels.map((level) => [
      h("line.grid", { x2: "100%", y1: at(y(level)), y2: at(y(level)) }),
      h("text.level", { x: -8, y: at(y(level)), dy: 4 }, levelText(level)),
    ]),
    ticks(first, last, 7, 1)
      .filter((round) => round >= first && round <= last)
      .map((round) => h("text.round", { x: at(x(round)), y: "100%", dy: 18 }, format.count(round))),
    h(
      "svg",
      { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
      h("polygon.band", { points: [...path("high"), ...path("low").reverse()].join(" ") }),
      h("polyline.mean", { points: path("mean").join(" ") }),
    ),
    dot(points.at(-1)),
    points.map(probe),
  );
  return h("div.curve", { class: key }, plot);
}

const MOST_NAMED = 12;

export function mapCard({ points, variance_shown, truncated }) {
  if (!points.length) return null;
  const extent = (values) => [Math.min(...values), Math.max(...values)];
  const [left, right] = extent(points.map((point) => point.x));
  const [bottom, top] = extent(points.map((point) => point.y));
  const [worst, best] = extent(points.map((point) => point.macro_f1).filter((f1) => f1 != null));
  // Both axes have one scale, so that distances are true.
  const aspect = Math.min(2, (right - left) / (top - bottom)) || 2;
  const height = Math.max((right - left) / aspect, top - bottom) || 1;
  const few = points.length <= MOST_NAMED;
  const radius = Math.max(2.5, Math.min(7, 90 / Math.sqrt(points.length)));

  const named = [];
  const mark = (point) => {
    const x = 50 + (100 * (point.x - (left + right) / 2)) / (height * aspect);
    const y = 50 - (100 * (point.y - (bottom + top) / 2)) / height;
    const scored = point.macro_f1 != null;
    const rank = scored ? (best > worst ? (point.macro_f1 - worst) / (best - worst) : 1) : null;
    const label = `${point.name}: ${scored ? `F1 ${format.score(point.macro_f1)}` : "no score"}`;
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
    (a, b) => (b.macro_f1 ?? 1) - (a.macro_f1 ?? 1) || a.id - b.id,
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
      worst < best && h("span", `F1 ${worst.toFixed(2)}`, h("span.ramp"), best.toFixed(2)),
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
