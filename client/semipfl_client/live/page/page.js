// What is happening now: the connection, the activity and the open question.

import { buttons, call, cause, choices, element, notify, readable, save } from "./common.js";
import { hideDays, refreshDays, setClasses } from "./days.js";

const STALE_SECONDS = 15;
const DAYS_EVERY_MS = 10000;
let shownQuestion = null;
let shownClasses = "";
let daysDue = 0;

function takeTokenFromLink() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    localStorage.setItem("token", token);
    history.replaceState(null, "", location.pathname);
  }
}

const send = (route, body) => save(route, body).catch((error) => notify(`Not saved: ${cause(error)}`));

function showConnection(text, mood) {
  Object.assign(element("connection"), { textContent: text, className: `badge ${mood}` });
}

function showQuestion({ question, classes }) {
  element("question").hidden = !question;
  document.title = question ? "What are you doing?" : "semipfl";
  if (!question) return;
  const moment = new Date(Date.now() - 1000 * question.age).toLocaleTimeString();
  element("asked").textContent =
    question.age < STALE_SECONDS ? "Asked just now" : `Answer for what you did at ${moment}`;
  if (question.id === shownQuestion) return;
  shownQuestion = question.id;
  const answer = (label) => send("answers", { id: question.id, label });
  const others = classes.filter((name) => !question.answers.includes(name));
  element("likeliest").replaceChildren(...buttons(question.answers, "solid", answer));
  element("others").replaceChildren(...choices(others, answer));
  element("more").open = false;
  element("skip").onclick = () => answer(null);
  navigator.vibrate?.(200);
}

function describe({ status, reason, label, confidence }) {
  if (status === "not_worn") return ["Not worn", "The sensor is lying still."];
  if (status === "bad_signal") return ["Bad signal", `Check the sensor: ${readable(reason)}.`];
  if (status === "unknown") return ["Something else", `The nearest is ${readable(label)}.`];
  return [readable(label), `${Math.round(100 * confidence)}% sure`];
}

function showActivity({ prediction, has_model, window_seconds }) {
  const live = prediction !== null && prediction.age < STALE_SECONDS + window_seconds;
  const waiting = has_model
    ? ["No samples", "Nothing is arriving from the sensor."]
    : ["No model yet", "The device is waiting for its first model."];
  const [title, detail] = live ? describe(prediction) : waiting;
  const ok = live && prediction.status === "ok";
  Object.assign(element("activity"), { textContent: title, className: ok ? "" : "absent" });
  Object.assign(element("confidence"), { hidden: !ok, value: ok ? prediction.confidence : 0 });
  element("detail").textContent = detail;
  element("current").hidden = false;
  showConnection(live ? "Live" : "Connected", live ? "good" : "");
  return live && !prediction.reason; // a flagged window cannot teach anything
}

function show(status) {
  element("sign-in").hidden = true;
  element("device").textContent = status.device;
  const left = status.questions_left;
  element("budget").textContent = left ? `Up to ${left} more question${left > 1 ? "s" : ""} today.` : "";
  showQuestion(status);
  element("teach").hidden = !showActivity(status) || status.question !== null;
  if (shownClasses !== JSON.stringify(status.classes)) {
    shownClasses = JSON.stringify(status.classes);
    element("classes").replaceChildren(...choices(status.classes, (label) => send("labels", { label })));
    setClasses(status.classes);
  }
  if (performance.now() >= daysDue && !document.hidden) {
    daysDue = performance.now() + DAYS_EVERY_MS;
    refreshDays().catch((error) => error.status && notify(`The days cannot be shown: ${error.message}`));
  }
}

function showFailure(error) {
  const signedOut = error.status === 401;
  showConnection(signedOut ? "Signed out" : "Disconnected", signedOut ? "" : "bad");
  element("sign-in").hidden = !signedOut;
  element("current").hidden = signedOut;
  for (const id of ["question", "teach", "confidence"]) element(id).hidden = true;
  Object.assign(element("activity"), { textContent: "Device out of reach", className: "absent" });
  element("detail").textContent = error.status ? error.message : "Trying again every second.";
  element("budget").textContent = "";
  hideDays();
  daysDue = 0;
}

const refresh = () => call("status").then(show, showFailure);

async function keepRefreshing() {
  await refresh();
  setTimeout(keepRefreshing, 1000);
}

element("sign-in").onsubmit = async (event) => {
  event.preventDefault();
  localStorage.setItem("token", element("token").value.trim());
  await refresh();
  if (!element("sign-in").hidden) notify("That is not the token");
};
addEventListener("labelled", () => {
  daysDue = 0;
  refresh();
});
addEventListener("hashchange", takeTokenFromLink);
takeTokenFromLink();
keepRefreshing();
