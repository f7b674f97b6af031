// Reads a chart's buckets by mouse, touch or keys, and lets the reader choose one or several.

import { el, keepState } from "./dom.js";

const DRAG_PIXELS = 6;

/**
 * `ids` name the buckets, `leftOf(index)` places one, and `describe(index)` fills its tooltip.
 * A click or a drag calls `choose(first, last)`. A tap only shows the tooltip, which then has a button.
 */
export function reader(drawing, { label, key, ids, leftOf, describe, choose, action = "Narrow to this" }) {
  const cursor = el(".cursor", { hidden: true });
  const tip = el(".tip", { hidden: true, role: "status" });
  const within = (index) => Math.max(0, Math.min(ids.length - 1, index));
  let shown = ids.length - 1;
  let isTouched = false;
  let drag = null;

  function cover(from, to) {
    Object.assign(cursor.style, { left: `${leftOf(from)}px`, width: `${leftOf(to + 1) - leftOf(from)}px` });
    cursor.hidden = false;
  }
  function show(index) {
    shown = within(index);
    const button = isTouched && choose && el("button", { onclick: () => choose(shown, shown) }, action);
    tip.replaceChildren(...describe(shown), button || "");
    tip.hidden = false;
    cover(shown, shown);
    const isLate = leftOf(shown) > drawing.clientWidth / 2;
    const wanted = isLate ? leftOf(shown) - tip.offsetWidth - 8 : leftOf(shown + 1) + 8;
    tip.style.left = `${Math.max(0, Math.min(wanted, drawing.clientWidth - tip.offsetWidth))}px`;
  }
  function hide() {
    cursor.hidden = tip.hidden = true;
    cursor.classList.remove("chosen");
    drag = null;
  }
  function bucketAt({ clientX }) {
    const x = clientX - drawing.getBoundingClientRect().left;
    return within(Math.floor((x - leftOf(0)) / (leftOf(1) - leftOf(0))));
  }
  const dragged = (event) => [drag.from, bucketAt(event)].sort((a, b) => a - b);

  function onpointerdown(event) {
    if (event.button || event.target.closest("button")) return;
    isTouched = event.pointerType !== "mouse";
    show(bucketAt(event));
    if (!choose) return;
    drag = { from: shown, x: event.clientX, hasMoved: false };
    area.setPointerCapture(event.pointerId);
  }
  function onpointermove(event) {
    if (event.target.closest("button")) return;
    if (drag && Math.abs(event.clientX - drag.x) > DRAG_PIXELS) drag.hasMoved = true;
    isTouched = event.pointerType !== "mouse";
    if (!drag?.hasMoved) return show(bucketAt(event));
    tip.hidden = true;
    cursor.classList.add("chosen");
    cover(...dragged(event));
  }
  function onpointerup(event) {
    const range = drag && (drag.hasMoved || !isTouched) && dragged(event);
    drag = null;
    if (!range) return;
    hide();
    choose(...range);
  }
  function onkeydown(event) {
    const moves = { ArrowLeft: -1, ArrowRight: 1, Home: -ids.length, End: ids.length };
    if (event.key === "Enter" && !tip.hidden) choose?.(shown, shown);
    if (!(event.key in moves) || event.altKey) return;
    event.preventDefault();
    show(shown + (tip.hidden ? 0 : moves[event.key]));
  }

  const area = el(
    ".chart",
    {
      tabindex: 0,
      role: "group",
      "aria-label": label,
      "data-key": key,
      class: choose && "choosable",
      onpointerdown,
      onpointermove,
      onpointerup,
      onpointercancel: hide,
      onpointerleave: () => isTouched || hide(),
      onfocusout: (event) => area.contains(event.relatedTarget) || hide(),
      onkeydown,
    },
    cursor,
    drawing,
    tip,
  );
  function resume(state) {
    isTouched = state.isTouched;
    if (ids.includes(state.id)) show(ids.indexOf(state.id));
  }
  return keepState(area, () => (tip.hidden ? null : { id: ids[shown], isTouched }), resume);
}
