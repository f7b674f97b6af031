// Times in the zone that the reader chose. They come as ISO text or as epoch milliseconds.

import { UNKNOWN } from "./format.js";

let wallClock;
setZone(undefined);

/** An IANA name, or undefined for the browser's own zone. */
export function setZone(timeZone) {
  const parts = ["year", "month", "day", "hour", "minute", "second"];
  const numeric = Object.fromEntries(parts.map((part) => [part, "numeric"]));
  wallClock = new Intl.DateTimeFormat("en-US", { timeZone, hourCycle: "h23", ...numeric });
}

export const zoneName = () => wallClock.resolvedOptions().timeZone;
export const millis = (value) => new Date(value).getTime();

/** The moment at which a clock in UTC shows what the chosen zone's shows at `value`. */
export function wallMillis(value) {
  const parts = wallClock.formatToParts(new Date(value));
  const at = Object.fromEntries(parts.map((part) => [part.type, Number(part.value)]));
  return Date.UTC(at.year, at.month - 1, at.day, at.hour, at.minute, at.second);
}

/** The moment at which the chosen zone's clock shows `wall`: the inverse of `wallMillis`. */
export function fromWall(wall) {
  const nearer = (moment) => moment + wall - wallMillis(moment);
  const [first, second] = [nearer(wall), nearer(nearer(wall))];
  // A time that the clock skips is taken as the first that follows it.
  return wallMillis(second) === wall ? second : Math.max(first, second);
}

export const stamp = (wall) => new Date(wall).toISOString().replace("T", " ");
const part = (from, to) => (value) =>
  value == null ? UNKNOWN : stamp(wallMillis(value)).slice(from, to);

export const second = part(0, 19);
export const minute = part(0, 16);
export const moment = part(5, 19);
export const timeOfDay = part(11, 19);
