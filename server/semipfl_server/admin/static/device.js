import { act, get } from "./api.js";
import { concernBanners } from "./attention.js";
import { bars, confusionMatrix } from "./charts.js";
import { curveCards, loadCurves } from "./curves.js";
import { daysCard, loadDays } from "./days.js";
import { ask } from "./dialogs.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { faultCard, healthTiles, noHealthCard } from "./health.js";
import { roundList } from "./rounds.js";
import { badge, button, card, heading, tile, tone } from "./widgets.js";

export const device = {
  title: "Device",

  async load({ id, query }, status) {
    const found = await get(`devices/${Number(id)}`);
    const device_id = found.id;
    return Promise.all([
      found,
      get("attention", { device_id }),
      loadDays({ until: query.until }, device_id),
      loadCurves(query, status, device_id),
      get("rounds", { offset: query.offset, device_id, limit: 10 }),
    ]);
  },

  render([device, attention, days, curves, rounds], { now, task, revision }, { query }) {
    const { rounds_completed, round_seconds, macro_f1, kappa, windows, bytes_in, bytes_out } =
      device;
    const labels = new Map(Object.entries(device.label_counts));
    const labelled = [...labels.values()].reduce((sum, count) => sum + count, 0);
    return [
      heading(
        [h("bdi", device.name), " ", badge(device.state)],
        `Enrolled ${format.when(device.enrolled_at, now)} · last seen ${format.when(device.last_seen, now)} · version ${format.version(device)}`,
        device.state !== "revoked" && button("Revoke", () => askRevoke(device), "danger"),
        button("Delete", () => askDelete(device), "danger"),
      ),
      concernBanners(attention.items[0]?.concerns ?? []),
      device.state === "slow" && h("p.banner", { class: tone(device.state) }, device.reason),
      device.model_outdated &&
        h("p.banner.calm", `It has not had a model of task revision ${revision} yet.`),
      h("div.tiles", healthTiles(device, attention.median_fit, now)),
      noHealthCard(device),
      faultCard(device),
      days.total > 0 && daysCard(days, task.classes, query, { named: false }),
      h(
        "div.tiles",
        tile(
          "Rounds",
          format.count(rounds_completed),
          round_seconds == null ? "None yet" : `The last took ${format.duration(round_seconds)}`,
        ),
        macro_f1 != null && tile("F1", format.score(macro_f1), `Kappa ${format.score(kappa)}`),
        windows != null &&
          tile(
            "Windows",
            format.count(windows),
            labelled ? `${format.count(labelled)} labelled` : "None labelled, so no F1",
          ),
        tile(
          "Data moved",
          format.bytes(bytes_in + bytes_out),
          `${format.bytes(bytes_in)} in · ${format.bytes(bytes_out)} out`,
        ),
      ),
      curveCards(curves),
      h("div.pair", labelCard(labels, task.classes), mixtureCard(device.mixture)),
      h(
        "div.pair",
        confusionCard(device.confusion, task.classes),
        card("History", "", roundList(rounds, now, { brief: true })),
      ),
    ];
  },
};

function labelCard(labels, classes) {
  const entries = classes.map((name) => [name, labels.get(name) ?? 0]);
  const most = Math.max(...entries.map(([, count]) => count));
  return most > 0 && card("Labels", "windows of each class", bars(entries, most, format.count));
}

function mixtureCard(mixture) {
  const entries = Object.entries(mixture).sort(([, a], [, b]) => b - a);
  return (
    entries.length > 0 &&
    card("Mixture", "weight of each base model", bars(entries, 1, format.percent))
  );
}

const confusionCard = (confusion, classes) =>
  confusion && card("Confusion", "true class by row", confusionMatrix(classes, confusion));

function askRevoke({ id, name }) {
  ask({
    title: `Revoke ${name}?`,
    content: h(
      "p",
      "It is refused from now on, for good. Its records stay here, and it keeps the model that it has.",
    ),
    confirm: "Revoke device",
    danger: true,
    submit: () => act("POST", `devices/${id}/revoke`),
  });
}

function askDelete({ id, name }) {
  ask({
    title: `Delete ${name}?`,
    content: h(
      "p",
      "Its credential, reports, daily totals, embedding and stored updates are erased, for good. ",
      "What it has already taught the shared model stays.",
    ),
    confirm: "Delete device",
    danger: true,
    async submit() {
      await act("DELETE", `devices/${id}`);
      location.hash = "#/devices";
    },
  });
}
