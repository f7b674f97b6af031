"""The process of the `otel-usage` command."""

import gc


def run() -> None:
    """Imports and folds make many objects and hardly any cycles, so the collector runs seldom."""
    gc.set_threshold(100_000)
    from otel_usage.cli import main

    try:
        main(prog_name="otel-usage")
    finally:
        gc.freeze()  # or Python's shutdown would search every module's objects for cycles


if __name__ == "__main__":
    run()
