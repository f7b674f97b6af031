// Values as `otel-usage report` shows them (rendering/cells.py). Unknown is a dash, never a zero.

export const UNKNOWN = "–";

const known = (show) => (value) => (value == null ? UNKNOWN : show(value));
const decimals = [0, 1, 2, 3, 4].map(
  (digits) =>
    new Intl.NumberFormat("en-US", {
      minimumFractionDigits: digits,
      maximumFractionDigits: digits,
      roundingMode: "halfEven",
    }),
);

/** As Python rounds a float: only an exact tie goes to the even digit. */
function fixed(value, digits) {
  if (!Number.isInteger(value * 8)) return value.toFixed(digits);
  return decimals[digits].format(value).replaceAll(",", "");
}

function scaled(value, units) {
  let place = 0;
  for (; value >= 999.5 && place < units.length - 1; place++) value /= 1000;
  return fixed(value, place === 0 || value >= 99.95 ? 0 : value >= 9.995 ? 1 : 2) + units[place];
}

const twoDigits = (value) => String(value).padStart(2, "0");

/** Text that cannot hide characters or turn a line around. */
export function plain(value, keep = "") {
  return String(value).replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu, (found) =>
    keep.includes(found) ? found : `\\u${found.codePointAt(0).toString(16).padStart(4, "0")}`,
  );
}

export const text = known((value) => plain(value));
export const exact = known((value) => decimals[0].format(value));
export const count = known((value) =>
  value < 100_000 ? exact(value) : scaled(value, ["", "k", "M", "B", "T"]),
);
export const counted = (value, noun) => `${exact(value)} ${noun}${value === 1 ? "" : "s"}`;
export const size = known((value) => scaled(value, ["B", "kB", "MB", "GB", "TB"]));

export const duration = known((ms) => {
  if (ms < 9.95) return `${fixed(ms, ms < 0.095 ? 2 : 1)}ms`;
  if (ms < 99_950) return scaled(ms, ["ms", "s"]);
  const seconds = Number(fixed(ms / 1000, 0));
  const minutes = Math.floor(seconds / 60);
  if (minutes < 60) return `${minutes}m${twoDigits(seconds % 60)}s`;
  return `${Math.floor(minutes / 60)}h${twoDigits(minutes % 60)}m`;
});

/** Of a number from 0 to 100. Only all or nothing is shown as 100% or 0%. */
export const percent = known((value) => {
  if (value > 0 && value < 0.1) return "<0.1%";
  if (value > 99.9 && value < 100) return ">99.9%";
  return `${fixed(value, 1).replace(/\.0$/, "")}%`;
});
export const share = known((value) => percent(100 * value));

export const money = known((value) => {
  const amount = Math.abs(value);
  if (amount > 0 && amount < 0.00005) return "<$0.0001";
  return `${value < 0 ? "-" : ""}$${decimals[amount > 0 && amount < 1 ? 4 : 2].format(amount)}`;
});

/** The start of a random id. Declared ones may differ only at their ends, and stay whole. */
export const shortId = known((id) =>
  /^([0-9a-f]{20}|[0-9a-f]{32})$/.test(id) ? id.slice(0, 8) : plain(id),
);

// The signs that make a number a bound, by the rule of `query/gaps.py`.
export const signIfMany = (gaps, all) => (gaps > 0 && 20 * gaps >= all ? "≥" : "");
const boundBy = (...fields) => (row) =>
  row.unmetered_requests ? "≥" : signIfMany(fields.reduce((sum, field) => sum + (row[field] ?? 0), 0), row.calls ?? 0);
export const atLeast = boundBy("unknown_usage_calls");
export const costAtLeast = boundBy("unknown_usage_calls", "unpriced_calls", "possibly_billed_calls");

/** "At least 0" would say nothing. */
export const marked = (sign, show, value) => (sign === "≥" && value === 0 ? "none seen" : sign + show(value));
export const bounded = (sign, show, value) => (value == null ? "unknown" : marked(sign, show, value));
export const signed = (show) => known((value) => (value > 0 ? "+" : value < 0 ? "−" : "") + show(Math.abs(value)));
