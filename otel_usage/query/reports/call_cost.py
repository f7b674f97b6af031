"""Shows how the cost of a call or a charge was worked out: so many units, at this rate, from there.

The cost itself is the view's. A property test holds the sum of the lines equal to it.
"""

from decimal import Decimal

from otel_usage.query.reports.prices import why_unpriced
from otel_usage.query.source import Row
from otel_usage_exporter.prices.units import PER_MILLION, PER_USE, UNITS

_LABELS = {
    "input": "fresh input",
    "cache_read": "cache read",
    "cache_write": "cache write",
    "cache_write_1h": "cache write, 1 hour",
    "cache_write_12h": "cache write, 12 hours",
    "input_audio": "audio input",
    "cache_read_audio": "audio cache read",
    "input_image": "image input",
    "input_video": "video input",
    "output": "output",
    "reasoning": "reasoning",
    "output_audio": "audio output",
    "output_image": "image output",
    "output_video": "video output",
    "call": "requests",
    "web_search": "web searches",
    "file_search": "file searches",
    "image": "images",
    "search_unit": "search units",
    "audio_second": "seconds of audio",
    "page": "pages",
    "annotated_page": "annotated pages",
}
"""For each of `UNITS`, in the order of the lines."""
_DOUBTS = {
    "assumed": " The host is unknown, so this is the model maker's price.",
    "approximate": " It is approximate: this is the nearest price that is known.",
}


def explain(part: Row) -> Row:
    """`part` is a row of `charges_of_call.sql`."""
    return {
        "kind": part["kind"],
        "model": part["priced_model"],
        "cost_usd": part["cost_usd"],
        "cost_source": part["cost_source"],
        "basis": _basis(part),
        "lines": _lines(part),
    }


def _is_by_rate(part: Row) -> bool:
    is_reported = part["cost_source"] == "reported"
    return part["cost_usd"] is not None and not is_reported and not part["unbilled"]


def _lines(part: Row) -> list[Row]:
    """Each token is in one line only, so the lines add up."""
    rates = _rates(part) if _is_by_rate(part) else {}
    quantities = _quantities(part)
    lines = []
    for unit, label in _LABELS.items():
        quantity, rate = quantities[unit], rates.get(unit)
        if quantity and (rate is not None or unit != "call"):
            per = 10**6 if unit in PER_MILLION else 1
            cost = None if rate is None else quantity * rate / per
            line = {"unit": unit, "label": label, "quantity": quantity, "rate_usd": rate}
            lines.append(line | {"per": per, "cost_usd": cost})
    return lines


def _quantities(part: Row) -> dict[str, int | Decimal]:
    """Each unit's count, less those of the narrower units that it includes."""
    counts = {name: (part[unit.column] or 0) if unit.column else 1 for name, unit in UNITS.items()}
    counts["input_audio"] -= counts["cache_read_audio"]  # which is in `cache_read` too
    rest = dict(counts)
    for name, unit in UNITS.items():
        if unit.part_of:
            rest[unit.part_of] -= counts[name]
    return rest


def _rates(part: Row) -> dict[str, Decimal]:
    """A unit without a price of its own has that of the unit that includes it."""
    rates: dict[str, Decimal] = {}
    for name in UNITS if part["input_usd"] is not None else PER_USE:
        own, wider = part[f"{name}_usd"], UNITS[name].part_of
        if wider in rates:
            rates[name] = rates[wider] if own is None else own
        elif wider is None and own is not None:
            rates[name] = own
    return rates


def _basis(part: Row) -> str:
    """Where the rate is from, or why there is no cost."""
    if part["cost_source"] == "reported":
        return "The cost came with the response."
    if part["cost_usd"] is None:
        return _why_unknown(part)
    if part["unbilled"]:
        return "The provider does not bill this response."
    rule = part["rule"] or ""
    if rule.startswith("your "):
        origin = rule[0].upper() + rule[1:]
    else:
        release = (part["library_version"] or "").partition("+")[0]
        origin = f"The list price in genai-prices {release}".strip() + f": {rule}" * bool(rule)
    notes = [
        (part["above_tokens"] or 0) > 0 and f"for over {part['above_tokens']:,} input tokens",
        part["unpriced_use"] and f"{part['unpriced_use']} is unpriced",
    ]
    sentence = "; ".join([origin, *(note for note in notes if note)])
    return f"{sentence}.{_DOUBTS.get(part['cost_source'], '')}"


def _why_unknown(part: Row) -> str:
    if part["is_unpriced"]:
        return f"It is unpriced: {why_unpriced(part)}."
    if part["is_possibly_billed"]:
        return "It ended without token counts, after the provider may have done the work."
    if part["status"] == "blocked":
        return "It was never sent."
    if part["is_call"] and part["usage_unknown"] and not part["has_unknown_usage"]:
        return "Its token counts came later, as a charge."
    if part["is_call"] and part["status"] in ("error", "cancelled"):
        return "It failed before the provider served it, so there is nothing to price."
    return "The response gave no token counts, or only some."
