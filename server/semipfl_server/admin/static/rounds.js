import { get } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { deviceHref } from "./route.js";
import { empty, exportButton, heading, pager, table } from "./widgets.js";

function who({ kind, participants, device, device_id }) {
  if (kind === "cohort") return `Cohort of ${format.count(participants)}`;
  return device_id
    ? h("a", { href: deviceHref(device_id) }, device)
    : h("span.note", "a deleted device");
}

export function roundList(page, now, { brief } = {}) {
  if (!page.total) return empty("No rounds", "Completed rounds are listed here, newest first.");
  const figure = (title, key, show, kind = "number") =>
    page.items.some((round) => round[key] != null) && { title, kind, cell: (r) => show(r[key]) };
  const columns = [
    { title: "Round", cell: (round) => format.count(round.number) },
    !brief && { title: "Device", kind: "text", cell: who },
    figure("F1", "macro_f1", format.score),
    figure("Fit", "fit", format.fit),
    figure("Loss", "loss", format.figure, "number roomy"),
    { title: "Took", kind: "number", cell: (round) => format.duration(round.seconds) },
    !brief && {
      title: "Moved",
      kind: "number roomy",
      cell: (r) => format.bytes(r.bytes_in + r.bytes_out),
    },
    {
      title: "Finished",
      kind: "number roomy",
      cell: (round) => format.when(round.finished_at, now),
    },
  ];
  return [table(columns.filter(Boolean), page.items), pager(page)];
}

export const rounds = {
  title: "Rounds",

  load: ({ query }) => get("rounds", { ...query, limit: 50 }),

  render(page, { rounds_completed, median_round_seconds: median, now }) {
    const pace = median == null ? "" : ` · the median takes ${format.duration(median)}`;
    return [
      heading(
        "Rounds",
        `${format.count(rounds_completed)} completed${pace}`,
        exportButton("rounds.csv"),
      ),
      h("section.card", roundList(page, now)),
    ];
  },
};
