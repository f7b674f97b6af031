"""Puts a report, its styles, its scripts and the chart library into one HTML page."""

import base64
import gzip
import json
import re
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from otel_usage._version import __version__
from otel_usage.query.reports.lookup import ReportRequest
from otel_usage.query.source import Result, Row, Source
from otel_usage.rendering import cells, reports
from otel_usage.rendering.html import assets, charts
from otel_usage.rendering.html.document import Document, as_html

_OVERVIEW_ROWS = 10
_STYLES = ("theme.css", "parts.css", "tables.css", "charts.css", "report.css")
_CHARTS = '<div id="charts"><noscript>The charts need JavaScript.</noscript></div>'
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(\w+\.js)";\n', re.MULTILINE)
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_encoder = msgspec.json.Encoder(enc_hook=str, decimal_format="number")


def render(request: ReportRequest) -> str:
    assets.chart_library_file()  # fail now if plotly is missing, not after the queries
    source, name, document = request.source, request.name, Document()
    if name == "run" and request.details:
        [run] = request.details.rows
        # The steps are drawn as a chart instead, and the prompt stays out of the file.
        bare: Row = run | {"progress": [], "context": [], "input_message": None}
        reports.draw(document, request._replace(details=Result(request.details.names, [bare])))
        chart_data = charts.choose_for_run(run)
    else:
        if name is None and request.top is None:
            request = request._replace(top=_OVERVIEW_ROWS)
        reports.draw(document, request)
        chart_data = charts.choose(request, document)
    title = "Usage report" if name is None else f"Usage report: {Path(name).name}"
    return _assemble(title, source, document, chart_data)


def _assemble(title: str, source: Source, document: Document, chart_data: dict[str, Any]) -> str:
    """The page is ASCII, so that no shell or ticket system can get its encoding wrong."""
    style = "".join((assets.STATIC / name).read_text(encoding="utf-8") for name in _STYLES)
    style = _NOT_ASCII.sub(lambda found: f"\\{ord(found[0]):06x}", style)
    blocks, scripts, allowed = document.in_reading_order(_CHARTS * bool(chart_data)), [], "'none'"
    if chart_data:
        program = _escaped("".join(_modules("report.js", {}).values()))
        data = _encoder.encode(chart_data | {"time_zone": source.zone.key}).decode()
        data = _escaped(data).replace("<", "\\u003c")
        scripts = [
            f'<script type="application/json" id="data">{data}</script>',
            f'<script type="module">{program}</script>',
        ]
        allowed = f"{assets.csp_hash(program)} blob:"
    if chart_data.keys() - {"run"}:  # a waterfall needs no chart library
        packed = base64.b64encode(gzip.compress(assets.chart_library().encode(), 6, mtime=0))
        scripts.append(f'<script type="application/gzip" id="library">{packed.decode()}</script>')
    styled = assets.csp_hash(style)
    policy = f"default-src 'none'; script-src {allowed}; style-src {styled}; img-src data:"
    made = f"{cells.minute(datetime.now(source.zone))} {source.zone.key}"
    page = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}; base-uri \'none\'">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<title>{as_html(title)} · otel-usage</title>\n<link rel="icon" href="data:,">',
        f'<style id="plotly.js-style-global">{style}</style>\n</head>\n<body>\n<main>',
        f"<h1>{as_html(title)}</h1>",
        *blocks,
        f'<p class="note">Made by otel-usage {__version__} on {as_html(made)}. '
        "A dash is unknown, not zero.</p>\n</main>",
        *scripts,
        "</body>\n</html>\n",
    ]
    return "\n".join(page).encode("ascii", "xmlcharrefreplace").decode()


def _modules(name: str, found: dict[str, str]) -> dict[str, str]:
    """Add a script to `found` after those that it imports, without its import lines.

    The scripts are joined into one scope, so their top-level names must differ.
    """
    code = (assets.STATIC / name).read_text(encoding="utf-8")
    for imported in _IMPORT.findall(code):
        if imported not in found:
            _modules(imported, found)
    found[name] = _IMPORT.sub("", code)
    return found


def _escaped(script: str) -> str:
    return _NOT_ASCII.sub(lambda found: json.dumps(found[0])[1:-1], script)
