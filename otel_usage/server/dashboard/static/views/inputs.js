// Inputs within a view.

import { download } from "../api.js";
import { el, keepState } from "../dom.js";
import { plain } from "../format.js";

/** Only Enter submits it, and a refresh keeps what has been typed so far. */
export function textBox(label, value, addressOf) {
  const submit = () => location.assign(addressOf(input.value.trim()));
  const input = el("input", {
    type: "search",
    value,
    placeholder: label,
    "aria-label": label,
    "data-key": label,
    spellcheck: "false",
    onkeydown: (event) => event.key === "Enter" && !event.isComposing && submit(),
    oninput: (event) => event.inputType || submit(), // the box's own button cleared it
  });
  function resume([typed, start, end]) {
    input.value = typed;
    input.setSelectionRange(start, end);
  }
  const isEdited = () => input.value !== input.defaultValue || input === document.activeElement;
  return keepState(input, () => (isEdited() ? [input.value, input.selectionStart, input.selectionEnd] : null), resume);
}

export function menu(label, options, value, addressOf) {
  const select = el(
    "select",
    { "aria-label": label, "data-key": label, onchange: () => location.assign(addressOf(select.value)) },
    Object.entries(options).map(([each, title]) => el("option", { value: each }, plain(title))),
  );
  select.value = value ?? "";
  return select;
}

/** Downloads every row of what `read` would give a page of. */
export function csvButton(path, address, query) {
  const problem = el("span.note.bad", { role: "alert", "data-key": `${path} problem` });
  async function onclick() {
    [button.disabled, problem.textContent] = [true, ""];
    await download(path, address, query).catch((error) => (problem.textContent = error.message.replace(/^format: /, "")));
    button.disabled = false;
  }
  const button = el("button", { onclick, title: "Download all rows", "data-key": `${path} csv` }, "CSV");
  return [keepState(problem, () => problem.textContent, (text) => (problem.textContent = text)), button];
}
