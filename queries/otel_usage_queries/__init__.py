"""The store's SQL, and the code that reads it from its files and puts it together.

| folder | each file is |
| --- | --- |
| `migrations/` | a script that changes the tables |
| `functions/` | a rule that several views share, as a scalar macro |
| `views/` | one SELECT, in the layer `staging`, `intermediate`, `public` or `legacy` |
| `reports/` | one SELECT that a command or a route runs |
| `rollups/` | one SELECT that makes or reads the totals that a DuckDB store keeps ready |
| `statements/` | SQL that folds, sweeps or inspects a store |

`columns.toml` says what each column of a public view means.

What DuckDB 2.0 stores must work in 1.4, so the views write CASE and never `if()`.
"""

from otel_usage_queries.choices import Choices, spread_conditions, spread_values
from otel_usage_queries.composing import compose, quoted, views_behind
from otel_usage_queries.descriptions import comment_script
from otel_usage_queries.files import (
    functions,
    migrations,
    report,
    statement,
    views,
    with_stored_names,
)
from otel_usage_queries.parameters import DEFAULTS, KEY_NAMES, PARAMETERS, parameters_in
from otel_usage_queries.storing import (
    narrowing_statements,
    stored_names,
    view_statements,
    views_digest,
)

__all__ = [
    "DEFAULTS",
    "KEY_NAMES",
    "PARAMETERS",
    "Choices",
    "comment_script",
    "compose",
    "functions",
    "migrations",
    "narrowing_statements",
    "parameters_in",
    "quoted",
    "report",
    "spread_conditions",
    "spread_values",
    "statement",
    "stored_names",
    "view_statements",
    "views",
    "views_behind",
    "views_digest",
    "with_stored_names",
]
