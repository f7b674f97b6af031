// A part of a view that has a request of its own, so that a slow one holds up no other.

import { el, keepState, swap } from "./dom.js";
import { plain } from "./format.js";
import { card, note } from "./parts.js";

/** Shows what `draw` makes of the answer. Until then it keeps what the last slot of this title had. */
export function slot(title, request, draw) {
  const node = el(".slot", { "data-key": `slot ${title}`, "aria-busy": "true" }, card(title, null, note("Reading…")));
  node.filled = request
    .then(draw)
    .catch((error) => {
      if (error.status === undefined) console.error(error);
      return card(title, null, el("p.note.bad", { role: "alert" }, `This could not be read. ${plain(error.message)}`));
    })
    .then((content) => {
      node.ariaBusy = false;
      swap(node, content);
    });
  return keepState(node, () => [...node.children], (children) => node.ariaBusy === "true" && node.replaceChildren(...children));
}

/** Resolves when every slot in these nodes has its content. */
export function filled(nodes) {
  const slots = [nodes].flat(Infinity).filter(Boolean).flatMap((node) => [node, ...node.querySelectorAll(".slot")]);
  return Promise.all(slots.map((each) => each.filled));
}
