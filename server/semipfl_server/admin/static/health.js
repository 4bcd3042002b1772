// What a device says of its sensor and its model, which it can do without a single label.

import { bars } from "./charts.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { card, empty, meter, tile } from "./widgets.js";

const recorded = (device) => device.worn_seconds + device.not_worn_seconds + device.fault_seconds;

export function healthTiles(device, medianFit, now) {
  const about = [
    h("span", "Estimated without labels"),
    medianFit != null && h("span", `Fleet's median ${format.fit(medianFit)}`),
  ];
  const fit =
    device.fit != null && tile("Fit", format.fit(device.fit), about, meter(device.fit));
  if (device.health_at == null) return [fit];
  const { last_sample_at, worn_seconds, fault_seconds } = device;
  const whole = recorded(device);
  const undated = whole > 0 ? "unknown" : "none yet";
  const why = last_sample_at == null && whole > 0 ? "No dates, or a wrong clock. " : "";
  const share = (seconds) => `${format.percent(seconds / whole)} of its last ${format.span(whole)}`;
  return [
    tile(
      "Last samples",
      last_sample_at == null ? undated : format.when(last_sample_at, now),
      `${why}As reported ${format.when(device.health_at, now)}`,
    ),
    whole > 0 && tile("Worn", format.span(worn_seconds), share(worn_seconds), meter(worn_seconds / whole)),
    whole > 0 &&
      tile("Signal faults", fault_seconds ? format.span(fault_seconds) : "none", share(fault_seconds)),
    fit,
  ];
}

export function faultCard(device) {
  const entries = Object.entries(device.faults)
    .filter(([, seconds]) => seconds > 0)
    .map(([reason, seconds]) => [reason.replaceAll("_", " "), seconds])
    .sort(([, a], [, b]) => b - a);
  return (
    entries.length > 0 &&
    card("Signal faults", "by reason", h("div.faults", bars(entries, recorded(device), format.span)))
  );
}

export function noHealthCard(device) {
  if (device.health_at != null) return null;
  const advice =
    device.protocol < 2
      ? ["Its release of semipfl sends none. Upgrade it, and start it once with "]
      : ["A private device sends none, nor one that shares no metrics. Others may need "];
  return h("section.card.brief", empty("No health reported", advice, h("code", "--share-health"), "."));
}
