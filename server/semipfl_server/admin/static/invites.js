import { act, get, save } from "./api.js";
import { ask, field, numberOrNull } from "./dialogs.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { badge, button, heading, pager, table } from "./widgets.js";

const LIFETIMES = {
  "In an hour": 3600,
  "In a day": 86400,
  "In a week": 604800,
  "In 30 days": 2592000,
  Never: "",
};

export const invites = {
  title: "Invites",

  load: ({ query }) => get("invites", { ...query, limit: 50 }),

  render(page, { now }) {
    const uses = ({ uses, max_uses }) =>
      format.count(uses) + (max_uses ? ` of ${format.count(max_uses)}` : "");
    const revoke = (invite) =>
      invite.state === "open" && button("Revoke", () => askRevoke(invite), "danger small");
    const columns = [
      { title: "Invite", cell: (invite) => invite.id },
      { title: "State", cell: (invite) => badge(invite.state) },
      { title: "Uses", cell: uses },
      { title: "Made", kind: "roomy", cell: (invite) => format.when(invite.created_at, now) },
      { title: "Expires", cell: (invite) => format.when(invite.expires_at, now) },
      { title: h("span.unseen", "Actions"), kind: "number", cell: revoke },
    ];
    return [
      heading(
        "Invites",
        "Whoever holds an open invite can enrol a device",
        button("Make an invite", askInvite, "solid"),
      ),
      h("section.card", table(columns, page.items), pager(page)),
    ];
  },
};

export function askInvite() {
  const lifetimes = Object.entries(LIFETIMES).map(([label, value]) =>
    h("option", { value, selected: value === 86400 }, label),
  );
  const uses = h("input", { name: "uses", type: "number", min: 1, max: 1e9, value: 1 });
  ask({
    title: "Make an invite",
    content: [
      field("Expires", h("select", { name: "lifetime" }, lifetimes)),
      field("Devices it admits", uses, "Leave it empty for any number."),
    ],
    confirm: "Make invite",
    async submit({ lifetime, uses }) {
      const limits = { lifetime_seconds: numberOrNull(lifetime), max_uses: numberOrNull(uses) };
      showInvite(await act("POST", "invites", limits));
    },
  });
}

function showInvite({ id, invite }) {
  async function copy({ target }) {
    target.form.elements.invite.select();
    try {
      await navigator.clipboard.writeText(invite);
      target.firstChild.data = "Copied";
    } catch {
      // Browsers keep the clipboard from a page on plain HTTP, unless it is on loopback.
      target.firstChild.data = "Selected: copy it now";
    }
  }
  ask({
    title: `Invite ${id}`,
    content: [
      h(
        "p",
        "It is shown only this once. Save it on the device as the file ",
        h("code", "invite"),
        ", and run:",
      ),
      h("pre", "semipfl client --invite invite --data SRC --state DIR"),
      h(
        "textarea",
        { name: "invite", readonly: true, rows: 4, "aria-label": "Invite line" },
        invite,
      ),
      h(
        "div.chips",
        h("button.solid", { type: "button", autofocus: true, onclick: copy }, "Copy"),
        button("Download", () =>
          save("invite", new Blob([`${invite}\n`], { type: "application/octet-stream" })),
        ),
      ),
    ],
  });
}

function askRevoke({ id }) {
  ask({
    title: `Revoke invite ${id}?`,
    content: h("p", "It admits no more devices. Those that it has admitted stay enrolled."),
    confirm: "Revoke invite",
    danger: true,
    submit: () => act("POST", `invites/${id}/revoke`),
  });
}
