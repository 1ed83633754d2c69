// Requests to the viewer's server, for the board that this page shows.

export const boardIndex = Number(new URLSearchParams(location.search).get("board") ?? 0);

/** The server understood the request and said why it cannot be met. */
export class Refusal extends Error {}

async function request(path, options) {
  const response = await fetch(`boards/${boardIndex}/${path}`, { signal: AbortSignal.timeout(20000), ...options });
  if (!response.ok) throw new Refusal(await response.text());
  return response.json();
}

export function get(name, parameters) {
  return request(`${name}?${new URLSearchParams(parameters)}`);
}

export function post(name, body) {
  const headers = { "Content-Type": "application/json" };
  return request(name, { method: "POST", headers, body: JSON.stringify(body) });
}
