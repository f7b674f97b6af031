"""Finds our scripts and styles, and plotly.js among the installed packages."""

import base64
import functools
import hashlib
import importlib.util
import json
import re
from pathlib import Path

STATIC = Path(__file__).with_name("static")

# plotly.js adds a <style> for its maps unless an element with this id is there already. We draw no
# maps, and the content security policy would refuse it.
_STYLE_ID = re.compile(r'getElementById\("([0-9a-f]{64})"\)')
_CLAIM_IDS = """for (const id of {}) {{
  document.head.append(Object.assign(document.createElement("meta"), {{ id }}));
}}
"""


class ChartLibraryMissingError(Exception):
    """plotly is not installed."""


def chart_library_file() -> Path:
    """plotly.js in the `plotly` package, found without importing that."""
    found = importlib.util.find_spec("plotly")
    for folder in (found and found.submodule_search_locations) or ():
        if (path := Path(folder, "package_data", "plotly.min.js")).is_file():
            return path
    raise ChartLibraryMissingError(
        "charts are drawn by plotly, which is not installed. It comes with the `html` and "
        "`server` extras. In a clone: pip install '.[html]'. Or on its own: pip install plotly"
    )


@functools.cache
def chart_library() -> str:
    """The source of plotly.js, adapted to run under our content security policy."""
    script = chart_library_file().read_text(encoding="utf-8")
    return _CLAIM_IDS.format(json.dumps(_STYLE_ID.findall(script))) + script


def csp_hash(inline: str) -> str:
    """What allows this inline script or style in a content security policy."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(inline.encode()).digest()).decode()}'"
