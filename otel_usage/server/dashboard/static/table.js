// Tables of rows. A column is {title, field} and any of:
//   show(value)  formats it; without one the column is a name     cell(row)   a node in its place
//   mark(row)    the sign that makes the value a bound            href(row)   where the row leads
//   alarm(row)   whether to show it in red                        bar         draw a bar beside it
//   spare        1 is hidden on phones, 2 on tablets too          link(row)   where the cell leads
//   left, hint, isUnsorted                                        full        a whole bar's value
// A row with `isRest` sums up all that are not listed, and has no bar: it would flatten the others.

import { el, scrollBox } from "./dom.js";
import { UNKNOWN, marked, text } from "./format.js";

const layout = (column) =>
  [
    column.show ? (column.left ? "" : "number") : "name",
    column.spare ? `spare-${column.spare}` : "",
    column.bar ? "has-bar" : "",
  ].join(" ");

function cell(column, row, largest) {
  const value = row[column.field];
  const sign = (value != null && column.mark?.(row)) || "";
  let content = column.cell?.(row) ?? marked(sign, column.show ?? text, value);
  const isUnknown = content === UNKNOWN;
  const [href, link] = [column.href?.(row), value !== 0 && column.link?.(row)];
  if (href) content = el("a.row-link", { href, "data-key": href }, content);
  else if (link) content = el("a.cell-link", { href: link }, content);
  if (column.bar) {
    const width = Math.abs(value) > 0 ? `max(2px, ${Math.min(100, (100 * Math.abs(value)) / (column.full ?? largest))}%)` : "0";
    const bar = el("span", { style: { width }, class: column.bar === "signed" && (value > 0 ? "up" : "down") });
    content = el(".barred", content, el("span.track", { class: row.isRest && "none" }, !row.isRest && bar));
  }
  const tone = isUnknown ? "faint" : column.alarm?.(row) ? "bad" : "";
  const title = isUnknown ? "unknown" : !column.show && value?.length > 24 && text(value);
  return el("td", { class: `${layout(column)} ${tone}`, title }, content);
}

export const tableRow = (columns, row, largest = []) =>
  el(
    "tr",
    columns.map((column, index) => cell(column, row, largest[index])),
  );

function heading(key, column, sorting) {
  const href = column.title && !column.isUnsorted && sorting?.addressOf(column);
  const isSorted = href && sorting.field === column.field;
  return el(
    "th",
    {
      scope: "col",
      class: layout(column),
      title: column.hint,
      "aria-sort": isSorted && (sorting.ascending ? "ascending" : "descending"),
    },
    href ? el("a", { href, "data-key": `${key} ${column.field}` }, column.title) : column.title,
  );
}

/** A click anywhere on a row follows its link, unless it was made to select text. */
function follow(event) {
  if (event.target.closest("a, button") || !getSelection().isCollapsed) return;
  event.target.closest("tr")?.querySelector(".row-link")?.click();
}

export function table(key, given, rows, sorting) {
  const isSorted = (column) => column.field === sorting?.field && !column.isUnsorted;
  const columns = given.map((column) => (isSorted(column) ? { ...column, spare: 0 } : column));
  const largest = columns.map(
    (column) => column.bar && rows.reduce((most, row) => Math.max(most, row.isRest ? 0 : Math.abs(row[column.field])), 0),
  );
  const head = columns.map((column) => heading(key, column, sorting));
  const body = rows.map((row) => tableRow(columns, row, largest));
  return scrollBox(key, el("table", { "aria-label": key }, el("thead", el("tr", head)), el("tbody", { onclick: follow }, body)));
}

/** The headings' links for a table in the order `wanted`: `FIELD`, the largest first, or `FIELD:asc`. */
export function sortingOf(wanted, addressOf) {
  const [field, ascending] = [wanted.replace(/:(asc|desc)$/, ""), wanted.endsWith(":asc")];
  const next = (column) => {
    const isAscending = column.field === field ? !ascending : !column.show;
    return addressOf(column.field + (isAscending ? ":asc" : ""));
  };
  return { field, ascending, addressOf: next, forServer: `${field}:${ascending ? "asc" : "desc"}` };
}

/** Rows in that order, with unknown values last. */
export function sorted(rows, { field, ascending }) {
  return rows.toSorted(({ [field]: a }, { [field]: b }) => {
    if (a == null || b == null) return (a == null) - (b == null);
    return (typeof a === "string" ? a.localeCompare(b) : a - b) * (ascending ? 1 : -1);
  });
}
