// Signs in, polls for the page that is open, and draws the frame around it.

import { get, session } from "./api.js";
import { attention } from "./attention.js";
import { cohorts } from "./cohorts.js";
import { days } from "./days.js";
import { device } from "./device.js";
import { devices } from "./devices.js";
import { field } from "./dialogs.js";
import { h, patch } from "./dom.js";
import { sentence } from "./format.js";
import { invites } from "./invites.js";
import { overview } from "./overview.js";
import { rounds } from "./rounds.js";
import { currentRoute } from "./route.js";
import { badge, empty } from "./widgets.js";

const POLL_MS = 2000;
const PAGES = new Map(Object.entries({ "": overview, devices, days, rounds, cohorts, invites }));

let status = null;
let loaded = null; // {path, data, time}: the last answers for a page
let failure = null;
let timer = null;
let latestRefresh = 0;

function viewOf({ page, id }) {
  if (page === "devices" && id) return device;
  return page === "attention" ? attention : (PAGES.get(page) ?? overview);
}

const isMissing = (error) => [404, 422].includes(error?.status);

async function refresh() {
  clearTimeout(timer);
  const [mine, route, began] = [++latestRefresh, currentRoute(), performance.now()];
  if (!session.token) return draw();
  let news;
  try {
    const fresh = await get("status");
    if (mine === latestRefresh) status = fresh;
    news = { path: route.path, data: await viewOf(route).load(route, fresh), time: new Date() };
  } catch (error) {
    news = error;
  }
  if (mine !== latestRefresh) return;
  failure = news instanceof Error ? news : null;
  if (!failure) loaded = news;
  if ([401, 429].includes(failure?.status)) return signOut(failure);
  // A coordinator that is slow to answer is asked less often, and a hidden tab does not ask.
  const wait = Math.min(5 * POLL_MS, Math.max(POLL_MS, 3 * (performance.now() - began)));
  timer = setTimeout(() => document.hidden || refresh(), wait);
  draw();
}

function signOut(reason) {
  [session.token, status, loaded, failure] = [null, null, null, reason];
  refresh();
}

function navigate() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token !== null) {
    session.token = token;
    history.replaceState(null, "", location.pathname); // out of the address bar and screenshots
  }
  if (isMissing(failure)) failure = null;
  scrollTo(0, 0);
  draw();
  refresh();
}

function draw() {
  const route = currentRoute();
  document.title = `${session.token ? viewOf(route).title : "Sign in"} · semipfl`;
  patch(
    document.getElementById("app"),
    session.token ? [header(route), main(route)] : signInForm(),
  );
}

const brand = () =>
  h("a.brand", { href: "#/" }, h("img", { src: "static/icon.svg", alt: "" }), "semipfl");

function header(route) {
  const link = ([page, view]) =>
    (view !== cohorts || status?.has_cohorts) &&
    h("a", { href: `#/${page}`, "aria-current": page === route.page && "page" }, view.title);
  const state =
    failure && !isMissing(failure) ? "disconnected" : status?.problem ? "failing" : status?.state;
  return h(
    "header.top",
    brand(),
    h("nav", [...PAGES].map(link)),
    h(
      "div.session",
      h("span", { role: "status" }, state && badge(state)),
      h("button.plain", { onclick: () => signOut(null) }, "Sign out"),
    ),
  );
}

function main(route) {
  if (isMissing(failure)) {
    return h(
      "main",
      empty(
        "Not found",
        `${sentence(failure.message)} `,
        h("a", { href: "#/" }, "Back to the overview"),
      ),
    );
  }
  const hasData = loaded?.path === route.path;
  const age = hasData ? ` Below is how things stood at ${loaded.time.toLocaleTimeString()}.` : "";
  const trouble = failure
    ? `${sentence(failure.message)} Trying again.${age}`
    : status?.problem && `The coordinator cannot make progress: ${status.problem}`;
  return h(
    "main",
    trouble && h("p.banner.bad", { role: "alert" }, trouble),
    hasData
      ? h(
          "fieldset.page",
          { disabled: Boolean(failure) },
          viewOf(route).render(loaded.data, status, route),
        )
      : !failure && h("p.loading.note", "Loading…"),
  );
}

function signInForm() {
  function onsubmit(event) {
    event.preventDefault();
    [session.token, failure] = [event.target.elements.token.value.trim(), null];
    refresh();
  }
  const input = h("input", {
    name: "token",
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "current-password",
  });
  return h(
    "form.card.sign-in",
    { onsubmit },
    brand(),
    field("Admin token", input, [
      "It is in the file ",
      h("code", "admin-token"),
      " in the coordinator's state folder.",
    ]),
    failure && h("p.error", { role: "alert" }, sentence(failure.message)),
    h("button.solid", "Sign in"),
  );
}

addEventListener("hashchange", navigate);
addEventListener("refresh", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
navigate();
