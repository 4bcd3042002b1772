import { act, get } from "./api.js";
import { bars, confusionMatrix, curveCards } from "./charts.js";
import { ask } from "./dialogs.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { roundList } from "./rounds.js";
import { badge, button, card, empty, heading, tile, tone } from "./widgets.js";

export const device = {
  title: "Device",

  async load({ id, query }) {
    const found = await get(`devices/${Number(id)}`);
    const device_id = found.id;
    return Promise.all([
      found,
      get("curves", { device_id }),
      get("rounds", { ...query, device_id, limit: 10 }),
    ]);
  },

  render([device, curves, rounds], { now, task }) {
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
      device.reason && h("p.banner", { class: tone(device.state) }, device.reason),
      h(
        "div.tiles",
        tile(
          "Rounds",
          format.count(rounds_completed),
          round_seconds == null ? "None yet" : `The last took ${format.duration(round_seconds)}`,
        ),
        tile(
          "F1",
          format.score(macro_f1),
          macro_f1 == null ? "No score reported" : `Kappa ${format.score(kappa)}`,
        ),
        tile(
          "Windows",
          format.count(windows),
          windows == null ? "Not reported" : `${format.count(labelled)} labelled`,
        ),
        tile(
          "Data moved",
          format.bytes(bytes_in + bytes_out),
          `${format.bytes(bytes_in)} in · ${format.bytes(bytes_out)} out`,
        ),
      ),
      curveCards(curves),
      h("div.pair", labelCard(labels, windows, task.classes), mixtureCard(device.mixture)),
      h(
        "div.pair",
        confusionCard(device.confusion, task.classes),
        card("History", "", roundList(rounds, now, { brief: true })),
      ),
    ];
  },
};

function labelCard(labels, windows, classes) {
  const entries = classes.map((name) => [name, labels.get(name) ?? 0]);
  const most = Math.max(...entries.map(([, count]) => count));
  const none =
    windows == null
      ? empty("Not reported", "Counts come with a round, and never from a private device.")
      : empty("No labels", "This device learns from unlabelled windows alone.");
  return card("Labels", "windows of each class", most ? bars(entries, most, format.count) : none);
}

function mixtureCard(mixture) {
  const entries = Object.entries(mixture).sort(([, a], [, b]) => b - a);
  const none = empty("Not reported", "Weights come from a method that mixes base models.");
  return card(
    "Mixture",
    "weight of each base model",
    entries.length ? bars(entries, 1, format.percent) : none,
  );
}

function confusionCard(confusion, classes) {
  const none = empty(
    "Not shared",
    "A device with a score sends it when run with ",
    h("code", "--share-confusion"),
    ".",
  );
  return card(
    "Confusion",
    "true class by row",
    confusion ? confusionMatrix(classes, confusion) : none,
  );
}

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
      "Its credential, reports, embedding and stored updates are erased, for good. ",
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
