import { h } from "./dom.js";
import * as format from "./format.js";
import { card } from "./widgets.js";

function gainLine(name, { first, latest, devices, improved }, show) {
  const change = Number(show(latest)) - Number(show(first));
  const shade = change > 0 ? "good" : change < 0 ? "bad" : "quiet";
  const signed = change ? `${change > 0 ? "+" : "−"}${show(Math.abs(change))}` : "no change";
  return h(
    "p.gain",
    h("span.note", name),
    h("strong", `${show(first)} → ${show(latest)}`),
    h("span.badge", { class: shade }, signed),
    h("span.note", `up on ${format.count(improved)} of ${format.plural(devices, "device")}`),
  );
}

export function gainCard({ macro_f1_gain: f1, fit_gain: fit, revision }) {
  if (!f1 && !fit) return null;
  const since = revision > 1 ? ` of revision ${revision}` : "";
  return card(
    "What the fleet has gained",
    `first report${since} against latest, on the same devices`,
    h("div.pair", f1 && gainLine("F1", f1, format.score), fit && gainLine("Fit", fit, format.fit)),
  );
}
