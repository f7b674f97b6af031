// Builds elements. Strings only ever become text nodes or attribute values, never markup.

/** `el("a.name", {href, onclick}, ...children)`. Null, undefined and false are left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag || "div");
  const given = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(given)) {
    if (value == null || value === false) continue;
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value); // the policy forbids the attribute
    else if (name === "class") classes.push(value);
    else node.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) node.className = classes.join(" ");
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const states = new WeakMap();

/** Let `swap` hand what `read()` gives to `write` of the node that takes this one's `data-key`. */
export function keepState(node, read, write) {
  states.set(node, { read, write });
  return node;
}

/** A box that scrolls sideways, and stays scrolled when it is drawn again. */
export function scrollBox(key, ...children) {
  const box = el(".scroll", { "data-key": key }, children);
  return keepState(box, () => box.scrollLeft || null, (left) => box.scrollTo({ left }));
}

/** Replace what `parent` holds. The focus, and what `keepState` keeps, stay with each `data-key`. */
export function swap(parent, ...nodes) {
  const find = (key) => parent.querySelector(`[data-key="${CSS.escape(key)}"]`);
  const focused = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  const kept = [...parent.querySelectorAll("[data-key]")].map((node) => [node.dataset.key, states.get(node)?.read()]);
  parent.replaceChildren(...nodes.flat(Infinity).filter(Boolean));
  for (const [key, state] of kept) if (state != null) states.get(find(key))?.write(state);
  if (focused) find(focused)?.focus({ preventScroll: true });
}

/** Give `parent` these children without touching those it keeps, so a click on one still lands. */
export function reconcile(parent, nodes) {
  const kept = new Set(nodes);
  for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
  nodes.forEach((node, index) => {
    if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
  });
}
