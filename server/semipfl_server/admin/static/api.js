// The token lives in this tab's session storage and travels in a header. With no cookie, no other
// site can make the browser act for the operator.

const TOKEN_KEY = "semipfl-token";
const TIMEOUT_MS = 15000;

export class ApiError extends Error {
  /** `status` is 0 when there was no answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const session = {
  get token() {
    return sessionStorage.getItem(TOKEN_KEY);
  },
  set token(token) {
    if (token) sessionStorage.setItem(TOKEN_KEY, token);
    else sessionStorage.removeItem(TOKEN_KEY);
  },
};

async function request(method, path, body, timeout = TIMEOUT_MS) {
  if (!/^[!-~]+$/.test(session.token ?? "")) throw new ApiError(401, "the admin token is wrong");
  let response, content;
  try {
    response = await fetch(`api/v1/${path}`, {
      method,
      headers: { Authorization: `Bearer ${session.token}`, "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(timeout),
    });
    content = await response.blob();
  } catch {
    throw new ApiError(0, "the coordinator does not answer");
  }
  const isJson = content.size && content.type.startsWith("application/json");
  const answer = isJson ? JSON.parse(await content.text()) : content;
  if (!response.ok) throw new ApiError(response.status, answer.detail ?? `HTTP ${response.status}`);
  return answer;
}

export function get(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== "");
  return request("GET", given.length ? `${path}?${new URLSearchParams(given)}` : path);
}

export async function act(method, path, body) {
  const answer = await request(method, path, body);
  dispatchEvent(new Event("refresh"));
  return answer;
}

export async function download(filename) {
  save(filename, await request("GET", filename, undefined, 20 * TIMEOUT_MS));
}

export function save(filename, blob) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
