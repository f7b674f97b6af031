// Remembers how far each entry of the history was scrolled. The browser would restore that before
// the view has been read again.

const positions = new Map();
let arriving = null;
let current = null;

history.scrollRestoration = "manual";

/** Call it when the address has changed. Gives where this entry was left, if it was shown before. */
export function arrive() {
  if (current) positions.set(current, scrollY);
  current = null;
  if (!history.state?.entry) history.replaceState({ entry: Math.random() }, "");
  arriving = history.state.entry;
  return positions.get(arriving);
}

/** Call it when the view is on the screen. */
export function scrollOnArrival(top) {
  if (top != null) scrollTo(0, top);
  current = arriving;
}
