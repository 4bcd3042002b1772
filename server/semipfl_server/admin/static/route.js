// The page, its filters and its offset are in the fragment, so that reload and Back keep them.

export function currentRoute() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [page, id] = path.split("/");
  return { path, page, id, query: Object.fromEntries(new URLSearchParams(query)) };
}

export function setQuery(changes) {
  const { path, query } = currentRoute();
  const kept = Object.entries({ ...query, offset: null, ...changes }).filter(([, value]) => value);
  history.replaceState(null, "", `#/${path}${kept.length ? "?" : ""}${new URLSearchParams(kept)}`);
  dispatchEvent(new Event("refresh"));
}

export const deviceHref = (id) => `#/devices/${id}`;
