// The range and the filters, above every view. A refresh never redraws it, so what is typed stays.

import { FILTERS, NO_FILTERS, STATUSES, changed, here } from "./address.js";
import { read } from "./api.js";
import { fromWall, millis, minute, zoneName } from "./clock.js";
import { el, swap } from "./dom.js";
import { plain } from "./format.js";
import { segmented } from "./parts.js";
import { PRESETS, between, endsOf, nameOf, pinned, presetOf } from "./range.js";

const DAY = 86_400_000;
const MAX_VALUES = 20;
const bar = document.getElementById("toolbar");

/** A form that opens under its button. `submit` gives the address to go to, or nothing to stay. */
function dropdown(summary, fields, submit, onOpen) {
  function onsubmit(event) {
    event.preventDefault();
    const address = submit();
    if (!address) return;
    box.open = false;
    location.assign(address);
  }
  function ontoggle() {
    if (!box.open) return;
    onOpen?.();
    box.querySelector("input, select").focus();
  }
  const form = el("form.card", { onsubmit }, fields, el("button.primary", "Apply"));
  const box = el("details.dropdown", { name: "toolbar", ontoggle }, summary, form);
  return box;
}

function refuse(input, message) {
  input.setCustomValidity(message);
  input.reportValidity();
  input.form.addEventListener("input", () => input.setCustomValidity(""), { once: true });
}

function dates(range) {
  const [since, until] = endsOf(range);
  const isDays = presetOf(range) || [since, until].every((end) => end == null || minute(end).endsWith("00:00"));
  const inputs = (label, moment) => {
    const [day, time] = moment == null ? [] : minute(moment).split(" ");
    return [
      el("input", { type: "date", "aria-label": `${label} day`, value: day, min: "1970-01-01", max: "9998-12-31" }),
      el("input", { type: "time", "aria-label": `${label} time`, value: !isDays && time }),
    ];
  };
  const [from, upTo] = [inputs("From", since), inputs("To", (until ?? Date.now()) - (isDays ? 1 : 0))];
  const momentOf = ([day, time], otherwise) =>
    day.value ? fromWall(millis(`${day.value}T${time.value || "00:00"}Z`) + (time.value ? 0 : otherwise)) : null;
  function submit() {
    const [start, end] = [momentOf(from, 0), momentOf(upTo, DAY)];
    if (start != null && end != null && start >= end) return refuse(upTo[0], "The range must end after it starts.");
    return changed((start ?? end) == null ? { window: "all" } : between(start, end));
  }
  const isSet = !presetOf(range);
  return dropdown(
    el("summary.button", { "data-key": "dates", class: isSet && "set" }, isSet ? plain(nameOf(range)) : "Dates"),
    [
      el(".field", el("span", "From"), from),
      el(".field", el("span", "To"), upTo),
      el("p.note", `Without a time, the whole day counts. Times are in ${zoneName()}.`),
    ],
    submit,
  );
}

function newFilter() {
  const suggestions = el("datalist", { id: "filter-values" });
  const options = Object.entries(FILTERS).map(([value, title]) => el("option", { value }, title));
  const name = el("select", { "aria-label": "Filter by", onchange: () => (value.value = "") || suggest() }, options);
  const value = el("input", { "aria-label": "Value", list: suggestions.id, required: true, autocomplete: "off", spellcheck: "false", oninput: suggest });
  let asked;

  async function suggest() {
    const tag = name.value === "tag" && /^[^=]+(?==)/.exec(value.value)?.[0];
    const by = tag ? `tag:${tag}` : name.value;
    value.placeholder = name.value === "tag" ? "name=value" : "The whole name";
    if (by === asked) return;
    asked = by;
    const found = by === "status" ? { values: Object.values(STATUSES) } : await read("values", here(), { by, [name.value]: null }).catch(() => null);
    const written = (each) => (tag ? `${tag}=${each}` : by === "tag" ? `${each}=` : each);
    if (by === asked) suggestions.replaceChildren(...(found?.values ?? []).map((each) => el("option", { value: written(each) })));
  }
  function submit() {
    let wanted = value.value.trim();
    if (name.value === "tag" && !wanted.includes("=")) return refuse(value, "Write it like tenant=acme.");
    if (name.value === "status") {
      wanted = Object.entries(STATUSES).find((words) => words.includes(wanted.toLowerCase()))?.[0];
      if (!wanted) return refuse(value, `Use one of ${Object.values(STATUSES).join(", ")}.`);
    }
    const values = [...(here().filters[name.value] ?? []), wanted];
    if (values.length > MAX_VALUES) return refuse(value, `A filter takes ${MAX_VALUES} values at most.`);
    return changed({ [name.value]: values });
  }
  return dropdown(el("summary.button", { "data-key": "new filter" }, "+ Filter"), el(".field", name, value, suggestions), submit, suggest);
}

function chips(filters, ignored) {
  return Object.entries(filters).flatMap(([name, values]) =>
    values.map((value) => {
      const [shown, isIgnored] = [plain(name === "status" ? STATUSES[value] : value), ignored.includes(name)];
      return el(
        "a.chip",
        {
          href: changed({ [name]: values.filter((other) => other !== value) }),
          class: isIgnored && "off",
          title: isIgnored ? "This view does not use this filter. Click to remove it" : "Remove this filter",
          "aria-label": `Remove the filter ${FILTERS[name]} ${shown}`,
        },
        el("span.muted", FILTERS[name]),
        el("b", shown),
        el("span.muted", "×"),
      );
    }),
  );
}

/** `ignored` are the filters that the view does not use. One that `isWhole` uses no range either. */
export function drawToolbar({ range, filters }, { ignored, isWhole }) {
  const set = chips(filters, ignored);
  const unused = Object.keys(filters).filter((name) => ignored.includes(name));
  const presets = Object.fromEntries(Object.entries(PRESETS).map(([name, [title]]) => [name, title]));
  const pin = { href: changed(pinned(range)), "data-key": "pin", title: "Fix this range in the address, so that a link shows the same later" };
  swap(
    bar,
    el(
      ".controls",
      { role: "group", "aria-label": "Filters" },
      newFilter(),
      set,
      set.length > 1 && el("a", { href: changed(NO_FILTERS) }, "Clear"),
      isWhole
        ? el("span.note", "The range and filters do not narrow this page.")
        : unused.length > 0 && el("span.note", `Not used in this view: ${unused.map((name) => FILTERS[name]).join(", ")}`),
    ),
    el(
      ".controls.range",
      { class: isWhole && "off" },
      segmented("Window", presets, presetOf(range), (window) => changed({ window })),
      dates(range),
      !range.until && el("a.button", { ...pin, onclick: ({ target }) => (target.href = changed(pinned(range))) }, "Pin"),
    ),
  );
}

function closeDropdown(event) {
  const open = bar.querySelector("details[open]");
  if (!open || (event.type === "keydown" ? event.key !== "Escape" : open.contains(event.target))) return;
  open.open = false;
  if (event.type === "keydown") open.firstElementChild.focus();
  if (event.type === "keydown") event.stopPropagation();
}
addEventListener("pointerdown", closeDropdown);
addEventListener("keydown", closeDropdown, { capture: true });
