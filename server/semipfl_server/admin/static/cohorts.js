import { get } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { deviceHref } from "./route.js";
import { badge, card, empty, heading, meter, pager, table } from "./widgets.js";

const MEMBERS_SHOWN = 60;

/** `latest` is newest first. */
export function currentCohortCard(latest, now) {
  const open = latest.find((cohort) => cohort.state === "open");
  const ended = latest.find((cohort) => cohort.state !== "open");
  return card(
    "Cohort round",
    open && `number ${format.count(open.number)}, opened ${format.when(open.opened_at, now)}`,
    open
      ? progress(open, now)
      : h("p.note", "None is open. One opens when enough devices are ready."),
    ended?.state === "aborted" && h("p.banner.bad", `The last one was aborted: ${ended.reason}`),
  );
}

function progress({ phase, phase_name, members, deadline }, now) {
  const answered = members.filter((member) => member.answered).length;
  const hidden = members.length - MEMBERS_SHOWN;
  const member = ({ id, name, answered }) =>
    h(
      "a.member",
      {
        href: deviceHref(id),
        class: answered && "answered",
        title: answered ? "answered" : "awaited",
      },
      name,
    );
  return h(
    "div.phase",
    h(
      "p",
      h("strong", `Phase ${phase}: ${phase_name}`),
      h(
        "span.note",
        `${answered} of ${members.length} answered · ${format.duration(deadline - now)} left`,
      ),
    ),
    meter(answered / (members.length || 1)),
    h(
      "div.chips",
      members.slice(0, MEMBERS_SHOWN).map(member),
      hidden > 0 && h("span.note", `and ${hidden} more`),
    ),
  );
}

export const cohorts = {
  title: "Cohorts",

  load: ({ query }) =>
    Promise.all([get("cohorts", { limit: 1 }), get("cohorts", { ...query, limit: 25 })]),

  render([latest, page], { now }) {
    const lastPhase = (cohort) => [cohort.phase_name, cohort.reason && h("p.note", cohort.reason)];
    const columns = [
      { title: "Cohort", cell: (cohort) => format.count(cohort.number) },
      { title: "State", cell: (cohort) => badge(cohort.state) },
      { title: "Last phase", kind: "text", cell: lastPhase },
      { title: "Drawn", kind: "number roomy", cell: (cohort) => format.count(cohort.size) },
      {
        title: "Opened",
        kind: "number roomy",
        cell: (cohort) => format.when(cohort.opened_at, now),
      },
    ];
    const none = empty("No cohorts yet", "Completed and aborted ones are listed here.");
    return [
      heading("Cohorts", "Rounds that a group of devices passes together, phase by phase"),
      currentCohortCard(latest.items, now),
      h("section.card", page.total ? [table(columns, page.items), pager(page)] : none),
    ];
  },
};
