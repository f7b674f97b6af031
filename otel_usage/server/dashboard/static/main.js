// Shows the view that the address names, and keeps it current.
//
// A view is an async function of the address. It gives {title, content}, and may add `isFinal` if
// it cannot change, `onEvent(event)` for live events, and `update(address)` to change in place.

import { here, to } from "./address.js";
import { about, cache, get } from "./api.js";
import { timeOfDay } from "./clock.js";
import { el, swap } from "./dom.js";
import { plain } from "./format.js";
import { listenToKeys } from "./keys.js";
import { listen } from "./live.js";
import { dotted } from "./parts.js";
import { useLibrary } from "./plot.js";
import { switchTheme, switchZone } from "./preferences.js";
import { SECTIONS, routeOf } from "./routes.js";
import { arrive, scrollOnArrival } from "./scroll.js";
import { filled } from "./slot.js";
import { drawToolbar } from "./toolbar.js";
import { failure } from "./views/frame.js";

const SOONEST_MS = 5000;
const IDLE_MS = 60_000;
/** Rest this many times as long as a refresh took, so that an open page costs the server little. */
const REST = 10;
const STATES = {
  live: ["Live", "good", "Views refresh as calls arrive"],
  paused: ["Paused", "", "The view does not refresh while text is selected or a button is held"],
  offline: ["Reconnecting", "warn", "The server's event stream is not open"],
  none: ["Not live", "", "ClickHouse has no live events. Views refresh every minute"],
};

const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");
let shown = {};
let latest = 0;
let loaded = { at: 0, took: 0 };
let isStale = false;
let isLoading = false;
let isPointerDown = false;
let connection = null;

function drawSections(section) {
  const links = Object.entries(SECTIONS).map(([name, title]) =>
    el("a", { href: to([name]), "aria-current": name === section && "page", "data-key": title }, title),
  );
  swap(byId("sections"), links);
  byId("brand").href = to([]);
}

async function load(view, address, isRefresh) {
  try {
    if (shown.view === view && shown.update) return { ...shown, ...(await shown.update(address, isRefresh)), isInPlace: true };
    return await view(address, isRefresh);
  } catch (error) {
    if (error.status === undefined) console.error(error);
    if (isRefresh && !shown.hasFailed) return { ...shown, isInPlace: true, trouble: error.message };
    return { ...failure(error, refresh), hasFailed: true };
  }
}

const isHeld = () => isPointerDown || (!getSelection().isCollapsed && main.contains(getSelection().anchorNode));

async function show(isRefresh) {
  const [address, turn, began] = [here(), ++latest, performance.now()];
  const route = routeOf(address.path);
  const leftAt = isRefresh ? null : arrive();
  if (!isRefresh) {
    drawSections(route.section);
    drawToolbar(address, route);
  }
  main.ariaBusy = !isRefresh;
  isLoading = true;
  isStale = cache.wasUsed = false;
  const filters = Object.fromEntries(Object.entries(address.filters).filter(([name]) => !route.ignored.includes(name)));
  const { trouble, isInPlace, ...next } = await load(route.view, { ...address, filters }, isRefresh);
  const isWhole = filled(next.content);
  if (isRefresh || leftAt) await isWhole; // so that nothing moves under the reader
  if (turn !== latest) return;
  const [path, isHeldNow] = [JSON.stringify(address.path), isRefresh && isHeld()];
  const isElsewhere = !isInPlace && shown.path && shown.path !== path;
  if (isElsewhere) main.replaceChildren();
  // The page keeps its height, or a shorter last page would move the pager from under the pointer.
  main.style.minHeight = isElsewhere ? "" : `${Math.max(0, scrollY && scrollY + innerHeight - main.offsetTop)}px`;
  if (!isInPlace && !isHeldNow) swap(main, next.content);
  if (isElsewhere) main.focus({ preventScroll: true });
  if (!isRefresh) scrollOnArrival(leftAt ?? (isElsewhere ? 0 : null));
  if (!isHeldNow) shown = { ...next, view: route.view, path };
  main.ariaBusy = false;
  document.body.dataset.shown = location.hash;
  document.title = `${plain(next.title)} · otel-usage`;
  byId("trouble").hidden = !trouble;
  if (trouble) byId("trouble").textContent = `${trouble} What you see may be out of date.`;
  await isWhole;
  if (turn !== latest) return;
  isLoading = false;
  explainSigns();
  isStale ||= Boolean(trouble || next.hasFailed || cache.wasUsed || isHeldNow);
  loaded = { at: performance.now(), took: performance.now() - began };
  if (!trouble && !next.hasFailed && !isHeldNow) sayUpdated();
}

/** A refresh must not overtake a view that is still on its way. */
const refresh = () => main.ariaBusy !== "true" && show(true);

/** Below the view, the meaning of each sign that is in it. The list of keys and signs has the words. */
function explainSigns() {
  const visible = main.innerText;
  const terms = [...document.querySelectorAll("#all-signs dt")].filter((term) => visible.includes(term.textContent));
  byId("signs").replaceChildren(...terms.map((term) => el("span", el("b", term.textContent), " ", term.nextElementSibling.textContent)));
}

async function sayUpdated() {
  const { store, version } = await about().catch(() => ({}));
  const updated = `updated ${timeOfDay(Date.now())}`;
  byId("about").textContent = dotted(store, updated, version && `otel-usage ${version}`);
}

function tick() {
  drawState();
  if (document.hidden || isLoading || isHeld() || shown.isFinal) return;
  const rest = Math.max(isStale ? SOONEST_MS : IDLE_MS, REST * loaded.took);
  if (performance.now() - loaded.at >= rest) refresh();
}

function drawState() {
  if (!connection) return;
  const [textContent, tone, title] = STATES[connection === "live" && isHeld() ? "paused" : connection];
  if (byId("live").textContent !== textContent) Object.assign(byId("live"), { textContent, className: `badge ${tone}`, title });
}

function hearState(state) {
  if (state === "live" && connection) isStale = true;
  // An event stream does not say why it failed. If the token has changed, this brings the form.
  if (state === "offline") get("dashboard/about").catch(() => {});
  connection = state;
  drawState();
}

async function goLive() {
  const described = await about().catch(() => null);
  if (!described) setTimeout(goLive, SOONEST_MS);
  else if (!described.live) hearState("none");
  else {
    listen((event) => {
      isStale = true;
      shown.onEvent?.(event);
    }, hearState);
  }
}

useLibrary(() => "static/plotly.min.js");
byId("skip").onclick = () => main.focus();
byId("help").onclick = () => document.querySelector("dialog").showModal();
byId("theme").onclick = switchTheme;
byId("zone").onclick = () => {
  switchZone();
  shown.update = null;
  show(false);
};
byId("search").onsubmit = (event) => {
  event.preventDefault();
  const q = event.target.elements.q.value.trim();
  if (q) location.assign(to(["search"], { q }));
};
main.addEventListener("pointerdown", (event) => (isPointerDown = !event.button));
for (const type of ["pointerup", "pointercancel", "blur"]) addEventListener(type, () => (isPointerDown = false));
listenToKeys(refresh);
addEventListener("hashchange", () => show(false));
setInterval(tick, 1000);
show(false);
goLive();
