// Today's timeline, the past week, corrections, and the latest answers.

import { call, cause, choices, element, make, readable, save, undo } from "./common.js";

let diary = null;
let colours = new Map();
let classes = [];
let chosenDate = null; // null follows today across midnight
let shown = "";
let requests = 0;

const two = (number) => String(number).padStart(2, "0");
const dateText = (day, parts) => new Date(`${day.date}T12:00Z`).toLocaleDateString([], { ...parts, timeZone: "UTC" });
const key = (name) => make("span", { className: `key ${colours.get(name) ?? ""}` }, readable(name));
const note = (text) => make("span", { className: "note" }, text);

function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 59.5) return `${Math.round(seconds)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

// Clock times come from the device's marks of each hour, so they hold in its zone, and when clocks change.
function clock(day, moment) {
  const [mark, hour] = day.hours.findLast(([start]) => start <= moment) ?? day.hours[0];
  const minutes = Math.max(0, Math.floor((moment - mark) / 60));
  return `${two((hour + Math.floor(minutes / 60)) % 24)}:${two(minutes % 60)}`;
}

function momentOf(day, text, near) {
  const [hour, minute] = text.split(":").map(Number);
  const moments = day.hours.filter((mark) => mark[1] === hour).map(([start]) => start + 60 * minute);
  return moments.sort((one, other) => Math.abs(one - near) - Math.abs(other - near))[0];
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function draw(svg, day) {
  svg.setAttribute("viewBox", `0 0 ${day.end - day.start} 10`);
  svg.setAttribute("preserveAspectRatio", "none");
  const rectangles = day.bouts.flatMap(([start, end, name, corrected]) => {
    const place = { x: start - day.start, width: end - start };
    const bout = shape("rect", { ...place, height: 10, class: colours.get(name) });
    return corrected ? [bout, shape("rect", { ...place, y: 9, height: 1, class: "corrected" })] : [bout];
  });
  svg.replaceChildren(...rectangles);
  return svg;
}

function drawHours(svg, day, every) {
  const marks = day.hours.filter(([, hour]) => hour % every === 0);
  const across = (moment) => `${(100 * (moment - day.start)) / (day.end - day.start)}%`;
  svg.replaceChildren(...marks.map(([moment, hour]) => shape("text", { x: across(moment), y: 11 }, two(hour))));
}

function correct(day, [start, end, name]) {
  const from = Object.assign(element("from"), { value: clock(day, start) });
  const to = Object.assign(element("to"), { value: clock(day, end) });
  element("was").textContent = `${dateText(day, { weekday: "long" })}, shown as ${readable(name)}`;
  element("problem").hidden = true;
  const complain = (text) => Object.assign(element("problem"), { textContent: text, hidden: false });

  async function choose(label) {
    // A time that was left alone keeps its seconds.
    const first = from.value === clock(day, start) ? start : momentOf(day, from.value, start);
    const typed = to.value === "00:00" ? day.end : momentOf(day, to.value, end);
    // It must not reach past the samples, or it would label what the wearer does next.
    const last = Math.min(to.value === clock(day, end) ? end : typed, day.bouts.at(-1)[1]);
    if (!from.value || !to.value || !(first < last)) return complain("There are no samples between these times.");
    try {
      await save("labels", { label, start: first, end: last });
      element("correction").close();
    } catch (error) {
      complain(`Not saved: ${cause(error)}`);
    }
  }

  element("instead").replaceChildren(...choices(classes, choose));
  element("correction").showModal();
}

function nearestBout(day, event) {
  const box = event.currentTarget.getBoundingClientRect();
  const moment = day.start + ((event.clientX - box.left) / box.width) * (day.end - day.start);
  const distance = ([start, end]) => Math.max(start - moment, moment - end);
  return day.bouts.reduce((best, bout) => (distance(bout) < distance(best) ? bout : best));
}

function showDay(day) {
  const isToday = day === diary.days[0];
  const empty = day.bouts.length === 0;
  element("day-name").textContent = isToday ? "Today" : dateText(day, { weekday: "long", day: "numeric", month: "long" });
  element("worn").textContent = empty ? "No samples" : `Worn for ${duration(day.worn_seconds)}`;
  draw(element("day-timeline"), day).onclick = (event) => empty || correct(day, nearestBout(day, event));
  drawHours(element("day-hours"), day, 3);
  const totals = day.seconds.map(([name, seconds]) => make("li", {}, key(name), " ", note(duration(seconds))));
  element("totals").replaceChildren(...totals);
  const stretches = day.bouts.map((bout) => {
    const times = `${bout[3] ? "you said so · " : ""}${clock(day, bout[0])} to ${clock(day, bout[1])}`;
    return make("button", { className: "row", onclick: () => correct(day, bout) }, key(bout[2]), note(times));
  });
  element("stretches").replaceChildren(...stretches.reverse());
  element("correcting").hidden = empty;
}

function showDays() {
  const chosen = diary.days.find((day) => day.date === chosenDate) ?? diary.days[0];
  showDay(chosen);
  const rows = diary.days.map((day, back) => {
    const onclick = () => {
      chosenDate = back ? day.date : null;
      showDays();
      element("day").scrollIntoView({ block: "nearest" });
    };
    const name = back ? `${dateText(day, { weekday: "short" })} ${Number(day.date.slice(8))}` : "Today";
    const timeline = draw(shape("svg", { class: "timeline", "aria-hidden": true }), day);
    const worn = note(day.bouts.length ? duration(day.worn_seconds) : "no samples");
    return make("button", { className: "row", ariaPressed: day === chosen, onclick }, name, timeline, worn);
  });
  element("week-days").replaceChildren(...rows);
  drawHours(element("week-hours"), diary.days[0], 6);
  element("zone").textContent = `Time worn · ${diary.zone}`;
}

function when({ start, end }) {
  if (start === null) return "";
  const day = diary.days.find((own) => own.start <= start && start < own.end);
  if (!day) return new Date(1000 * start).toLocaleDateString();
  const times = new Set([clock(day, start), clock(day, end)]);
  return `${dateText(day, { weekday: "short" })} ${[...times].join(" to ")}`;
}

function showAnswers(labels) {
  const rows = labels.map((own) => {
    const text = make("span", {}, own.label === null ? "cleared" : readable(own.label), " ", note(when(own)));
    return make("li", { className: "row" }, text, make("button", { onclick: () => undo(own.id) }, "Undo"));
  });
  element("answer-list").replaceChildren(...rows);
}

export const setClasses = (names) => (classes = names);

export function hideDays() {
  for (const id of ["day", "week", "answers"]) element(id).hidden = true;
}

export async function refreshDays() {
  const request = ++requests;
  const zone = encodeURIComponent(Intl.DateTimeFormat().resolvedOptions().timeZone);
  // The device may not know the phone's zone, and then uses its own.
  const days = call(`days?zone=${zone}`).catch(() => call("days"));
  const [latest, { labels }] = await Promise.all([days, call("labels")]);
  if (request !== requests) return;
  element("day").hidden = element("week").hidden = false;
  element("answers").hidden = labels.length === 0;
  if (shown === JSON.stringify([latest, labels])) return;
  shown = JSON.stringify([latest, labels]);
  diary = latest;
  colours = new Map(diary.colours);
  showDays();
  showAnswers(labels);
}

element("cancel").onclick = () => element("correction").close();
