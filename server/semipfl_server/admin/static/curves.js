// F1, fit and loss against rounds or dates. Dates are in the browser's time zone.

import { get } from "./api.js";
import { at } from "./charts.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { setQuery } from "./route.js";
import { card } from "./widgets.js";

const DAY = 86400;
const FIGURES = [
  ["F1", "macro_f1", format.score],
  ["Fit", "fit", format.fit],
  ["Loss", "loss", format.figure],
];
const TIME_STEPS = [1, 5, 15, 60, 300, 900, 3600, 3 * 3600, 6 * 3600, 12 * 3600];

/** Round values, about `count` of them, from at most `low` to at least `high`. */
function ticks(low, high, count, smallestStep) {
  const rough = Math.max((high - low || Math.abs(high) / 10 || 1) / count, smallestStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const last = Math.ceil(high / step);
  const first = Math.min(Math.floor(low / step), last - 1);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

const asDate = (time, options) => new Date(1000 * time).toLocaleString("en-GB", options);
const DATE = { day: "numeric", month: "short" };
const CLOCK = { hour: "2-digit", minute: "2-digit" };

/** [time, text] at round times of the local clock, four or so of them. */
function dateTicks(first, last) {
  const rough = (last - first) / 4.5;
  const step = TIME_STEPS.find((seconds) => seconds >= rough);
  const style = step ? { ...CLOCK, second: step < 60 ? "2-digit" : undefined } : DATE;
  const marks = [];
  const date = new Date(1000 * first);
  date.setHours(0, 0, 0, 0);
  if (step) date.setTime(+date + 1000 * step * Math.floor((first - date / 1000) / step));
  while (date / 1000 <= last) {
    if (date / 1000 >= first) marks.push([date / 1000, asDate(date / 1000, style)]);
    if (step) date.setTime(+date + 1000 * step);
    else date.setDate(date.getDate() + Math.ceil(rough / DAY));
  }
  return marks.length ? marks : [[last, asDate(last, { ...DATE, ...CLOCK })]];
}

const range = (ends) => [...new Set(ends)].join("–");

const AXES = {
  round: {
    place: (point) => point.last_round,
    ticks: (first, last) =>
      ticks(first, last, 5, 1)
        .filter((round) => round >= first && round <= last)
        .map((round) => [round, format.count(round)]),
    name: (point) => `Round ${range([point.first_round, point.last_round].map(format.count))}`,
  },
  date: {
    place: (point) => point.last_at,
    ticks: dateTicks,
    name: ({ first_at, last_at }) =>
      last_at - first_at < DAY / 4
        ? asDate(last_at, { ...DATE, ...CLOCK })
        : range([first_at, last_at].map((time) => asDate(time, DATE))),
  },
};

/** By date once the rounds span a day, unless the operator has chosen. */
export async function loadCurves(query, { started_at, last_round_at }, device_id) {
  const usual = last_round_at - started_at > DAY ? "date" : "round";
  const by = Object.hasOwn(AXES, query.by) ? query.by : usual;
  return { by, ...(await get("curves", { by, device_id })) };
}

/** A figure that nobody has reported gets no chart. */
export function curveCards({ points, by }) {
  const chart = ([title, key, show]) => {
    const shown = points.filter((point) => point[key]);
    const most = Math.max(...shown.map((point) => point[key].devices));
    const aside = most > 1 && `mean and range of up to ${format.count(most)} devices`;
    return shown.length > 0 && card(title, aside, curve(title, shown, key, show, AXES[by]));
  };
  const charts = FIGURES.map(chart);
  const choice = (axis) =>
    h(
      "button.chip",
      { "aria-pressed": `${axis === by}`, onclick: () => setQuery({ by: axis }) },
      `${axis}s`,
    );
  return (
    charts.some(Boolean) && [
      h("div.section", h("h2", "Training"), Object.keys(AXES).map(choice)),
      h("div.pair", charts),
    ]
  );
}

function curve(title, points, key, show, axis) {
  const { place } = axis;
  const [first, last] = [points[0], points.at(-1)].map(place);
  const lowest = Math.min(...points.map((point) => point[key].low));
  const highest = Math.max(...points.map((point) => point[key].high));
  const levels = ticks(lowest, highest, 5, Math.abs(highest) / 100 + 1e-12);
  const decimals = Math.ceil(-Math.log10(levels[1] - levels[0]) - 1e-6);
  const levelText = (level) =>
    decimals > 0 && decimals < 6 ? level.toFixed(decimals) : format.figure(level);
  const x = (where) => (last === first ? 50 : (100 * (where - first)) / (last - first));
  const y = (value) => (100 * (levels.at(-1) - value)) / (levels.at(-1) - levels[0]);
  const path = (part) => points.map((point) => `${x(place(point))},${y(point[key][part])}`);
  const dot = (point) =>
    h("circle", { cx: at(x(place(point))), cy: at(y(point[key].mean)), r: 3.5 });

  const probe = (point, index) => {
    const { mean, low, high, devices } = point[key];
    const edge = (other, end) => (other ? x((place(other) + place(point)) / 2) : end);
    const [left, right] = [edge(points[index - 1], 0), edge(points[index + 1], 100)];
    const spread = high > low ? ` (${show(low)} to ${show(high)})` : "";
    const among = devices > 1 ? `, ${format.count(devices)} devices` : "";
    return h(
      "g.probe",
      h("rect", { x: at(left), width: at(right - left), height: "100%" }),
      h("line", { x1: at(x(place(point))), x2: at(x(place(point))), y2: "100%" }),
      dot(point),
      h("text", { x: -38, y: -9 }, `${axis.name(point)}: ${show(mean)}${spread}${among}`),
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
    axis
      .ticks(first, last)
      .map(([where, text]) => h("text.tick", { x: at(x(where)), y: "100%", dy: 18 }, text)),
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
