// Requests to the server that sent the page. Addresses are relative, so a path prefix works.

import { search } from "./address.js";
import { setZone, zoneName } from "./clock.js";

export class Refusal extends Error {
  /** `status` is 0 if there was no answer. */
  constructor(status, message, field) {
    super(message);
    Object.assign(this, { status, field });
  }
}

/** An answer from the server's cache may lack what came just before it. */
export const cache = { wasUsed: false };

async function ask(url) {
  let answer;
  try {
    answer = await fetch(url);
  } catch {
    throw new Refusal(0, "The server does not answer.");
  }
  if (answer.status === 401) location.reload(); // which brings the form that asks for the token
  if (answer.ok) return answer;
  const body = await answer.json().catch(() => null);
  throw new Refusal(answer.status, body?.detail ?? `The server answered ${answer.status}.`, body?.field);
}

export async function get(path, query = {}) {
  const body = await (await ask(`api/v1/${path}${search(query)}`)).json();
  if (body.freshness_ms > 0) cache.wasUsed = true;
  return body;
}

const selected = ({ range, filters }, more) => ({ ...range, ...filters, tz: zoneName(), ...more });

/** One of the dashboard's routes, within an address's range and filters. */
export async function read(path, address, more) {
  try {
    return await get(`dashboard/${path}`, selected(address, more));
  } catch (error) {
    if (error.field !== "tz") throw error;
    setZone("UTC"); // the server does not know this browser's zone
    return get(`dashboard/${path}`, selected(address, more));
  }
}

/** Save the same as CSV. A refusal is thrown, where a plain link would save it as the file. */
export async function download(path, address, more) {
  const answer = await ask(`api/v1/dashboard/${path}${search(selected(address, { ...more, format: "csv" }))}`);
  const href = URL.createObjectURL(await answer.blob());
  Object.assign(document.createElement("a"), { href, download: `${path.split("/").pop()}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

let described;
/** `store`, `db`, `version`, and whether the store has `live` events. */
export async function about() {
  return (described ??= await get("dashboard/about"));
}
