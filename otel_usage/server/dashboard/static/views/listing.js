// A report that the store sorts and pages, as a card.

import { changed, pageNumber } from "../address.js";
import { read } from "../api.js";
import { el } from "../dom.js";
import { counted } from "../format.js";
import { blank, card, note, pager, segmented } from "../parts.js";
import { sortingOf, table } from "../table.js";
import { nothingYet } from "./frame.js";
import { csvButton } from "./inputs.js";

export const PER_PAGE = 25;

export const pastTheEnd = (total, noun, perPage = PER_PAGE) =>
  blank(
    "This page is past the end",
    el("p", `There ${total === 1 ? "is" : "are"} ${counted(total, noun)}.`),
    el("a.button", { href: changed({ page: Math.ceil(total / perPage) }) }, "Go to the last page"),
  );

/**
 * `report` is its name in `otel-usage report`, and `noun` what one row is. `orders` gives a title
 * to each of the usual values of `sort`, the default first. `columns(rows)` may depend on the page.
 */
export async function listing({ report, noun, orders, columns, remark }, address, controls) {
  const [path, page] = [`reports/${report}`, pageNumber(address.query)];
  const wanted = address.query.sort ?? Object.keys(orders)[0];
  const sorting = sortingOf(wanted, (sort) => changed({ sort }));
  const found = await read(path, address, { sort: sorting.forServer, page, size: PER_PAGE });
  const { entries: rows, total_count: total } = found;
  if (!total) return card(`No ${noun}s`, controls, await nothingYet(`${noun}s`, address, found.everything));
  const words = remark?.(rows, address);
  return card(
    counted(total, noun),
    [controls, segmented("Order", orders, wanted, (sort) => changed({ sort })), csvButton(path, address, { sort: sorting.forServer })],
    rows.length ? table(`${noun}s`, columns(rows).filter(Boolean), rows, sorting) : pastTheEnd(total, noun),
    words && note(words),
    pager(page, PER_PAGE, total, (value) => changed({ page: value })),
  );
}
