import { get } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { deviceHref } from "./route.js";
import { card, heading, pager } from "./widgets.js";

const CONCERNS = {
  failing: ["failing", "bad"],
  copied_folder: ["copied folder", "bad"],
  needs_upgrade: ["needs an upgrade", "bad"],
  offline: ["offline", "quiet"],
  no_samples: ["no samples", "warn"],
  signal_faults: ["signal faults", "warn"],
  not_worn: ["not worn", "warn"],
  poor_fit: ["poor fit", "warn"],
  missing_sensor: ["missing sensor", "calm"],
};

const concernBadge = (kind) => h("span.badge", { class: CONCERNS[kind][1] }, CONCERNS[kind][0]);

const concernLine = ({ kind, detail }) => h("p.concern", concernBadge(kind), h("span", detail));

export const concernBanners = (concerns) =>
  concerns.map((concern) => h("div.banner", { class: CONCERNS[concern.kind][1] }, concernLine(concern)));

function troubledList({ items }) {
  const entry = ({ id, name, concerns }) =>
    h("li", h("a", { href: deviceHref(id) }, name), h("div", concerns.map(concernLine)));
  return h("ul.troubled", items.map(entry));
}

const tally = ({ counts }) =>
  Object.entries(counts).map(([kind, count]) =>
    h("span.key", { class: CONCERNS[kind][1] }, `${format.count(count)} ${CONCERNS[kind][0]}`),
  );

const needs = (count) => `${format.plural(count, "device")} need${count === 1 ? "s" : ""} attention`;

/** Says too how many devices cannot be judged, so that silence is not taken for health. */
function unjudged({ total, revoked, with_health }) {
  const silent = total - revoked - with_health;
  const verb = silent === 1 ? "reports" : "report";
  return silent > 0 && `${format.plural(silent, "device")} ${verb} nothing about samples or wear.`;
}

export function attentionCard(page, devices) {
  const note = unjudged(devices);
  if (!page.total) {
    return h("p.banner.good", "No device needs attention. ", h("span.note", note));
  }
  const more = page.total > page.items.length;
  return card(
    needs(page.total),
    more && h("a", { href: "#/attention" }, `All ${format.count(page.total)}`),
    more && h("p.note.tally", tally(page)),
    troubledList(page),
    note && h("p.note", note),
  );
}

export const attention = {
  title: "Attention",

  load: ({ query }) => get("attention", { offset: query.offset, limit: 50 }),

  render: (page, status) => [
    heading(needs(page.total), unjudged(status.devices)),
    page.total > 0 &&
      h("section.card", h("p.note.tally", tally(page)), troubledList(page), pager(page)),
  ],
};
