// Calls to the device, and the small parts that every card uses.

export const element = (id) => document.getElementById(id);
export const make = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};
export const readable = (name) => (name === "unknown" ? "something else" : name.replaceAll("_", " "));
export const cause = (error) => (error.status ? error.message : "the device cannot be reached");

const NOT_CLASSES = ["Not worn", "None of these"];
let noticeTimer;

export async function call(route, body) {
  const token = encodeURI(localStorage.getItem("token") ?? "");
  const response = await fetch(`api/v1/${route}`, {
    method: body ? "POST" : "GET",
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(30000),
  });
  const content = await response.json();
  if (!response.ok) throw Object.assign(new Error(content.error), { status: response.status });
  return content;
}

// With the id of a label, the notice offers to undo it.
export function notify(text, id) {
  element("notice-text").textContent = text;
  Object.assign(element("notice-undo"), { hidden: !id, onclick: () => undo(id) });
  element("notice").hidden = false;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (element("notice").hidden = true), id ? 8000 : 4000);
}

// Sends a label or an answer, and throws if the device refuses it.
export async function save(route, body) {
  try {
    const { label, id } = await call(route, body);
    notify(label === null ? "Skipped" : `Saved: ${readable(label)}`, id);
  } finally {
    dispatchEvent(new Event("labelled"));
  }
}

export async function undo(id) {
  try {
    await call("undo", { id });
    notify("Undone");
  } catch (error) {
    notify(`Not undone: ${cause(error)}`);
  }
  dispatchEvent(new Event("labelled"));
}

export function buttons(names, className, choose) {
  return names.map((name) => make("button", { className, onclick: () => choose(name) }, name.replaceAll("_", " ")));
}

// A button for each class, and the two answers that are no class.
export const choices = (classes, choose) => [...buttons(classes, "", choose), ...buttons(NOT_CLASSES, "aside", choose)];
