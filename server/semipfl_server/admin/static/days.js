import { get } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { deviceHref, setQuery } from "./route.js";
import { card, empty, exportButton, heading, pager } from "./widgets.js";

const DAY_MINUTES = 1440;
const STATUSES = new Map([
  ["unknown", "var(--quiet)"],
  ["bad_signal", "var(--bad)"],
  ["not_worn", "var(--unworn)"],
]);
const HUES = [175, 255, 80, 310, 135, 50, 220, 345];

const isNarrow = () => matchMedia("(max-width: 700px)").matches;
const nameOf = (activity) => (STATUSES.has(activity) ? activity.replace("_", " ") : activity);
const shifted = (date, days) =>
  new Date(Date.parse(date) + days * 86400e3).toISOString().slice(0, 10);

export const loadDays = ({ until, offset }, device_id) =>
  get("days", { until, offset, device_id, limit: 50, count: isNarrow() ? 7 : 21 });

/** The activities on a page, each with its colour. A class keeps its colour from page to page. */
function coloursOf({ items }, classes) {
  const present = new Set(items.flatMap(({ days }) => Object.values(days).flatMap(Object.keys)));
  const named = [...new Set([...classes, ...[...present].sort()])].filter((a) => !STATUSES.has(a));
  const shade = (activity, index) => {
    const lightness = [0.68, 0.5, 0.83][Math.floor(index / HUES.length) % 3];
    return [activity, `oklch(${lightness} 0.12 ${HUES[index % HUES.length]})`];
  };
  return new Map([...named.map(shade), ...STATUSES].filter(([activity]) => present.has(activity)));
}

function stack(minutes, colours) {
  const total = [...minutes.values()].reduce((sum, value) => sum + value, 0);
  const part = ([activity, colour]) =>
    minutes.has(activity) &&
    h("span", { "--colour": colour, "--share": minutes.get(activity) / Math.max(total, DAY_MINUTES) });
  return h("span.stack", [...colours].map(part));
}

/** Each cell is a day of 24 hours, or else the minutes of the `chosen` activity. */
function grid(page, colours, chosen, { named }) {
  const minutesOn = (wearer, date) => wearer.days[date] && new Map(Object.entries(wearer.days[date]));
  const most = Math.max(
    1,
    ...page.items.flatMap((w) => page.dates.map((date) => minutesOn(w, date)?.get(chosen) ?? 0)),
  );
  const cell = (wearer, date) => {
    const minutes = minutesOn(wearer, date);
    if (!minutes) return h("td.absent", { title: `${date}: no totals` }, "·");
    const lines = [...minutes]
      .sort(([, a], [, b]) => b - a)
      .map(([activity, value]) => `${nameOf(activity)}: ${format.count(value)} min`);
    const title = [date, ...lines].join("\n");
    if (!chosen) return h("td", { title }, stack(minutes, colours));
    const value = minutes.get(chosen) ?? 0;
    const shade = { "--colour": colours.get(chosen), "--share": value / most };
    return h("td.minutes", { title, ...shade }, format.count(value));
  };
  const dayHead = (date, index) => {
    const part = (options) => new Date(date).toLocaleDateString("en", { timeZone: "UTC", ...options });
    const month = index === 0 || date.endsWith("-01") ? part({ month: "short" }) : "\u00a0";
    const lines = [h("b", month), part({ weekday: "short" }), h("b", part({ day: "numeric" }))];
    return h("th", { scope: "col", title: date }, lines.map((line) => h("span", line)));
  };
  const row = (wearer) =>
    h(
      "tr",
      named && h("th", { scope: "row" }, h("a", { href: deviceHref(wearer.id) }, wearer.name)),
      page.dates.map((date) => cell(wearer, date)),
    );
  return h(
    "table.days",
    { class: !named && "tall" },
    h("thead", h("tr", named && h("td"), page.dates.map(dayHead))),
    h("tbody", page.items.map(row)),
  );
}

function stepper({ dates, first_date, last_date }) {
  const step = (label, days, disabled) => {
    const until = shifted(dates.at(-1), days);
    const onclick = () => setQuery({ until: until < last_date && until });
    return h("button.small", { disabled, onclick }, label);
  };
  return h(
    "span.controls",
    step("Earlier", -dates.length, dates[0] <= first_date),
    step("Later", dates.length, dates.at(-1) >= last_date),
  );
}

export function daysCard(page, classes, query, { named }) {
  const colours = coloursOf(page, classes);
  const chosen = colours.has(query.activity) ? query.activity : undefined;
  const chip = (activity, ...label) => {
    const onclick = () => setQuery({ activity, offset: query.offset });
    return h("button.chip.activity", { "aria-pressed": `${chosen === activity}`, onclick }, label);
  };
  const chips = [...colours].map(([activity, colour]) =>
    chip(activity, h("span.swatch", { "--colour": colour }), nameOf(activity)),
  );
  return card(
    `${format.day(page.dates[0])} to ${format.day(page.dates.at(-1))}`,
    stepper(page),
    h("div.chips", chip(undefined, "All"), chips),
    grid(page, colours, chosen, { named }),
    h(
      "p.note",
      chosen ? "Minutes a day." : "A full bar is 24 hours. Choose an activity for its minutes.",
      " A dot is a day with no totals. Days are in the wearer's time zone.",
    ),
    pager(page),
  );
}

export const days = {
  title: "Days",

  load: ({ query }) => loadDays(query),

  render(page, { task, devices }, { query }) {
    if (!page.total) {
      const flag = h("code", "--share-daily-totals");
      const advice = ["A device sends its minutes of each activity a day when run with ", flag, "."];
      return [heading("Days", ""), h("section.card", empty("No daily totals", advice))];
    }
    const sharing = `Totals from ${format.count(page.total)} of ${format.plural(devices.total, "device")}`;
    return [
      heading("Days", `${sharing}: predictions, with the wearers’ corrections`, exportButton("days.csv")),
      daysCard(page, task.classes, query, { named: true }),
    ];
  },
};
