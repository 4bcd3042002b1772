import { get } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { askInvite } from "./invites.js";
import { deviceHref, setQuery } from "./route.js";
import {
  DEVICE_STATES,
  badge,
  button,
  empty,
  exportButton,
  heading,
  meter,
  pager,
  table,
} from "./widgets.js";

const name = (device) => [
  h("a", { href: deviceHref(device.id) }, device.name),
  device.reason && h("p.note", device.reason),
  device.model_outdated && h("p.note", "has the model of an earlier revision"),
];

// A column with `needs` is shown only if that count of devices is above 0.
const MAIN_COLUMNS = [
  { title: "Device", order: "name", kind: "text", cell: name },
  { title: "State", order: "state", cell: (device) => badge(device.state) },
  {
    title: "Rounds",
    order: "rounds_completed",
    kind: "number roomy",
    cell: (d) => format.count(d.rounds_completed),
  },
  {
    title: "F1",
    order: "macro_f1",
    kind: "number",
    needs: "scored",
    cell: (d) => format.score(d.macro_f1),
  },
  {
    title: "Fit",
    order: "fit",
    kind: "number",
    needs: "with_fit",
    cell: ({ fit }) => [fit != null && meter(fit), format.fit(fit)],
  },
];

const moreColumns = (now) =>
  [
    { title: "Kappa", order: "kappa", needs: "scored", cell: (d) => format.score(d.kappa) },
    {
      title: "Worn",
      order: "worn_seconds",
      needs: "with_health",
      cell: (d) => format.span(d.worn_seconds),
    },
    {
      title: "Last samples",
      order: "last_sample_at",
      needs: "with_health",
      cell: (d) => (d.last_sample_at == null ? format.NONE : format.when(d.last_sample_at, now)),
    },
    { title: "Round time", order: "round_seconds", cell: (d) => format.duration(d.round_seconds) },
    { title: "Moved", cell: (d) => format.bytes(d.bytes_in + d.bytes_out) },
    { title: "Version", cell: format.version },
    { title: "Last seen", order: "last_seen", cell: (d) => format.when(d.last_seen, now) },
  ].map((column) => ({ ...column, kind: "number roomy" }));

const applying = (columns, counts) => columns.filter(({ needs }) => !needs || counts[needs] > 0);

export const deviceTable = (items, counts) => table(applying(MAIN_COLUMNS, counts), items);

export function noDevices() {
  return h(
    "div.welcome",
    empty(
      "No devices yet",
      "Make an invite, and start ",
      h("code", "semipfl client"),
      " with it on a device.",
    ),
    button("Make an invite", askInvite, "solid"),
  );
}

export const devices = {
  title: "Devices",

  load: ({ query }) => get("devices", { ...query, limit: 50 }),

  render(page, status, { query }) {
    const counts = status.devices;
    const filter = (state, label, count) =>
      h(
        "button.chip",
        { "aria-pressed": `${query.state === state}`, onclick: () => setQuery({ state }) },
        `${label} `,
        h("span.note", format.count(count)),
      );
    const search = h("input", {
      type: "search",
      placeholder: "Search by name",
      "aria-label": "Search by name",
      maxlength: 64,
      value: query.search ?? "",
      oninput: (event) => setQuery({ search: event.target.value }),
    });
    const states = DEVICE_STATES.map(
      (state) =>
        (counts[state] > 0 || query.state === state) && filter(state, state, counts[state]),
    );
    const list = page.total
      ? [
          table(applying([...MAIN_COLUMNS, ...moreColumns(status.now)], counts), page.items, {
            order: "name",
            ...query,
          }),
          pager(page),
        ]
      : empty("No device matches", "Try another name or state.");
    const filters = h(
      "div.filters",
      search,
      h("div.chips", filter(undefined, "all", counts.total), states),
    );
    return [
      heading(
        "Devices",
        `${format.count(counts.online)} of ${format.count(counts.total)} online`,
        exportButton("devices.csv"),
      ),
      h("section.card", counts.total ? [filters, list] : noDevices()),
    ];
  },
};
