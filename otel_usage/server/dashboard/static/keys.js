// The keys that index.html lists. Each does what a click somewhere does.

const click = (selector) => () => document.querySelector(selector)?.click();

function moveRow(by) {
  const rows = [...document.querySelectorAll("main .row-link")];
  const at = rows.indexOf(document.activeElement);
  const next = rows[at < 0 ? 0 : Math.max(0, Math.min(rows.length - 1, at + by))];
  next?.focus();
}

function nextWindow() {
  const presets = document.querySelector('[aria-label="Window"]');
  (presets.querySelector("[aria-current] + a") ?? presets.firstElementChild).click();
}

function up() {
  const steps = document.querySelectorAll(".crumbs a, [data-up]");
  steps[steps.length - 1]?.click();
}

export function listenToKeys(refresh) {
  const sections = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((n) => [n, click(`#sections a:nth-child(${n})`)]);
  const actions = new Map(
    Object.entries({
      ...Object.fromEntries(sections),
      j: () => moveRow(1),
      k: () => moveRow(-1),
      u: up,
      Escape: up,
      w: nextWindow,
      f: click('[data-key="new filter"]'),
      "/": () => document.querySelector("#search input").select(),
      r: refresh,
      t: click("#theme"),
      "?": click("#help"),
    }),
  );

  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (document.querySelector("dialog[open]")) return;
    if (event.target.matches("input, select")) {
      if (event.key === "Escape") event.target.blur();
    } else if (actions.has(event.key)) {
      event.preventDefault();
      actions.get(event.key)();
    }
  });
}
