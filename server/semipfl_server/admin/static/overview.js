import { act, get } from "./api.js";
import { attentionCard } from "./attention.js";
import { mapCard } from "./charts.js";
import { currentCohortCard } from "./cohorts.js";
import { curveCards, loadCurves } from "./curves.js";
import { deviceTable, noDevices } from "./devices.js";
import { ask, field, numberOrNull } from "./dialogs.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { gainCard } from "./gains.js";
import { DEVICE_STATES, button, card, heading, meter, tile, tone } from "./widgets.js";

const DEVICES_SHOWN = 7;
const TROUBLED_SHOWN = 8;

export const overview = {
  title: "Overview",

  load: ({ query }, status) =>
    Promise.all([
      get("attention", { limit: TROUBLED_SHOWN }),
      loadCurves(query, status),
      get("devices", { limit: DEVICES_SHOWN }),
      get("embeddings"),
      status.has_cohorts ? get("cohorts", { limit: 2 }) : null,
    ]),

  render([attention, curves, devices, map, cohorts], status) {
    const { classes, channels, rate_hz } = status.task;
    const signal = `${format.plural(channels.length, "channel")} at ${format.figure(rate_hz)} Hz`;
    const all =
      devices.total > DEVICES_SHOWN &&
      h("a", { href: "#/devices" }, `All ${format.count(devices.total)}`);
    return [
      heading(
        "Overview",
        `Method ${status.method} · task revision ${status.revision} · ${classes.length} classes · ${signal}`,
        button("Round budget", () => askBudget(status)),
        status.paused
          ? button("Resume", () => act("POST", "resume"), "solid")
          : button("Pause", () => act("POST", "pause")),
      ),
      devices.total > 0 && attentionCard(attention, status.devices),
      h(
        "div.tiles",
        devicesTile(status.devices),
        scoreTile(status),
        fitTile(status),
        roundsTile(status),
        bytesTile(status),
      ),
      gainCard(status),
      !devices.total && card("Devices", "", noDevices()),
      cohorts?.total > 0 && currentCohortCard(cohorts.items, status.now),
      curveCards(curves),
      devices.total > 0 &&
        h(
          "div.pair",
          card("Devices", all, deviceTable(devices.items, status.devices)),
          mapCard(map),
        ),
    ];
  },
};

function roundsTile(status) {
  const { rounds_completed: done, round_budget: budget, rounds_per_minute: rate } = status;
  let note = done ? `Last one ${format.when(status.last_round_at, status.now)}` : "None yet";
  if (status.state === "training" && rate > 0) {
    const left = budget == null ? "" : ` · ${format.duration((60 * (budget - done)) / rate)} left`;
    note = `${format.count(rate)} a minute${left}`;
  }
  const value = [
    format.count(done),
    h("small", budget == null ? " completed" : ` of ${format.count(budget)}`),
  ];
  return tile("Rounds", value, note, budget != null && meter(budget ? done / budget : 1));
}

function devicesTile(devices) {
  const present = DEVICE_STATES.filter((state) => devices[state]);
  const parts = present.map((state) =>
    h("span", { class: tone(state), "--count": devices[state] }),
  );
  const links = present.map((state) =>
    h(
      "a.key",
      { class: tone(state), href: `#/devices?state=${state}` },
      `${format.count(devices[state])} ${state}`,
    ),
  );
  const value = [format.count(devices.online), h("small", ` of ${format.count(devices.total)}`)];
  return tile(
    "Devices online",
    value,
    links.length ? links : "None enrolled",
    h("span.meter.parts", parts),
  );
}

function fromHowMany(count, { total, revoked }) {
  return h("span", `From ${format.count(count)} of ${format.plural(total - revoked, "device")}`);
}

function scoreTile({ macro_f1, worst_macro_f1, kappa, devices }) {
  if (macro_f1 == null) return null;
  const note = [
    fromHowMany(devices.scored, devices),
    h("span", `Lowest ${format.score(worst_macro_f1)}`),
    h("span", `Kappa ${format.score(kappa)}`),
  ];
  return tile("Mean F1", format.score(macro_f1), note, meter(macro_f1));
}

function fitTile({ fit, devices }) {
  if (fit == null) return null;
  const note = [fromHowMany(devices.with_fit, devices), h("span", "Estimated without labels")];
  return tile("Mean fit", format.fit(fit), note, meter(fit));
}

function bytesTile({ bytes_in, bytes_out }) {
  const ways = [
    [bytes_in, "in", "good"],
    [bytes_out, "out", "calm"],
  ];
  return tile(
    "Data moved",
    format.bytes(bytes_in + bytes_out),
    ways.map(([size, way, shade]) =>
      h("span.key", { class: shade }, `${format.bytes(size)} ${way}`),
    ),
    h(
      "span.meter.parts",
      ways.map(([size, , shade]) => size > 0 && h("span", { class: shade, "--count": size })),
    ),
  );
}

function askBudget({ round_budget, rounds_completed }) {
  const input = h("input", {
    name: "rounds",
    type: "number",
    min: 0,
    max: 1e15,
    value: round_budget ?? "",
  });
  const hint = `${format.plural(rounds_completed, "round")} completed so far. Leave it empty for no limit.`;
  ask({
    title: "Round budget",
    content: field("Stop training at this many rounds in all", input, hint),
    confirm: "Set budget",
    submit: ({ rounds }) => act("PUT", "budget", { round_budget: numberOrNull(rounds) }),
  });
}
