import { h, patch } from "./dom.js";
import { sentence } from "./format.js";

/** A modal form. `submit` gets its fields; the dialog stays open, with the reason, if that fails. */
export function ask({ title, content, confirm, danger, submit }) {
  const dialog = document.createElement("dialog");
  dialog.setAttribute("aria-label", title);
  dialog.onclose = () => dialog.remove();

  async function onsubmit(event) {
    event.preventDefault();
    const fields = Object.fromEntries(new FormData(event.target));
    draw({ busy: true });
    try {
      await submit(fields);
      dialog.close();
    } catch (error) {
      draw({ error: sentence(error.message) });
    }
  }

  function draw({ busy, error }) {
    const controls = [
      h("button", { type: "button", onclick: () => dialog.close() }, submit ? "Cancel" : "Close"),
      submit && h("button", { class: danger ? "danger solid" : "solid", disabled: busy }, confirm),
    ];
    const problem = error && h("p.error", { role: "alert" }, error);
    patch(
      dialog,
      h("form", { onsubmit }, h("h2", title), content, problem, h("div.controls", controls)),
    );
  }

  draw({});
  document.body.append(dialog);
  dialog.showModal();
}

export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    ask({ title: "That did not work", content: h("p", sentence(error.message)) });
  }
}

export function field(label, input, hint) {
  return h("label.field", h("span", label), input, hint && h("span.note", hint));
}

export const numberOrNull = (text) => (text === "" ? null : Number(text));
