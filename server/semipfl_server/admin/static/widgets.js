import { download } from "./api.js";
import { attempt } from "./dialogs.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { setQuery } from "./route.js";

export const DEVICE_STATES = ["failing", "slow", "working", "idle", "offline", "revoked"];

const TONES = {
  good: ["training", "working", "open"],
  calm: ["finished", "idle", "completed"],
  warn: ["paused", "slow", "draining"],
  bad: ["failing", "aborted", "disconnected"],
};

export const tone = (state) => Object.keys(TONES).find((t) => TONES[t].includes(state)) ?? "quiet";
export const badge = (state) => h("span.badge", { class: tone(state) }, state);

export function heading(title, note, ...controls) {
  return h("div.heading", h("div", h("h1", title), h("p.note", note)), h("div.controls", controls));
}

export function card(title, aside, ...content) {
  return h("section.card", h("header", h("h2", title), h("span.note", aside)), content);
}

export function tile(label, value, note, ...more) {
  return h("section.card.tile", h("h2", label), h("p.value", value), more, h("p.note", note));
}

export function empty(title, ...advice) {
  return h("div.empty", h("p.title", title), h("p", advice));
}

export function meter(share, label) {
  const clamped = Math.min(1, Math.max(0, share));
  const props = { role: "img", "aria-label": label ?? format.percent(clamped) };
  return h("span.meter", props, h("span", { "--share": clamped }));
}

/** A button whose failure is shown to the operator. */
export function button(label, action, style) {
  return h("button", { type: "button", class: style, onclick: () => attempt(action) }, label);
}

export const exportButton = (filename) => button("Export CSV", () => download(filename));

/** A column is {title, cell, kind, order}: `kind` holds its classes, `order` its sort key. */
export function table(columns, items, sorting) {
  const head = columns.map((column) => {
    const sorted = sorting && column.order === sorting.order;
    const direction = sorted && (sorting.descending ? "descending" : "ascending");
    const onclick = () => setQuery({ order: column.order, descending: direction === "ascending" });
    const title = sorting && column.order ? h("button", { onclick }, column.title) : column.title;
    return h("th", { scope: "col", class: column.kind, "aria-sort": direction }, title);
  });
  const row = (item) =>
    h(
      "tr",
      columns.map(({ kind, cell }) => h("td", { class: kind }, cell(item))),
    );
  return h("div.scroll", h("table.list", h("thead", h("tr", head)), h("tbody", items.map(row))));
}

export function pager({ items, total, limit, offset }) {
  if (total <= limit && offset === 0) return null;
  const step = (label, to, disabled) =>
    h("button", { disabled, onclick: () => setQuery({ offset: to }) }, label);
  const range = items.length
    ? `${format.count(offset + 1)}–${format.count(offset + items.length)}`
    : "None";
  return h(
    "div.pager",
    h("span.note", `${range} of ${format.count(total)}`),
    step("Previous", Math.max(0, Math.min(offset, total) - limit), offset === 0),
    step("Next", offset + limit, offset + limit >= total),
  );
}
