from otel_usage.cli import main

main(prog_name="otel-usage")
