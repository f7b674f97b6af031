"""A script that folds copies of a store's folder, and is killed at a later step in each."""

# Dies before its Nth statement or change to a file.
FOLD = """
import os, pathlib, sys
from otel_usage_exporter.store import database, fold
def step(function):
    def stepped(*args, **kwargs):
        global left
        if not (left := left - 1):
            os._exit(9)
        return function(*args, **kwargs)
    return stepped
class Stepping:
    def __init__(self, connection): self.connection = connection
    def __enter__(self): return self
    def __exit__(self, *_): step(self.connection.close)()
    def __getattr__(self, name): return step(getattr(self.connection, name))
    def execute(self, sql, *values):
        is_step = sql.lstrip().startswith(("--", "update", "insert", "delete", "copy", "check"))
        return (step if is_step else lambda f: f)(self.connection.execute)(sql, *values)
open_file = database.open_file
database.open_file = lambda *args, **kwargs: Stepping(open_file(*args, **kwargs))
for name in ("rename", "replace", "unlink"):
    setattr(pathlib.Path, name, step(getattr(pathlib.Path, name)))
import duckdb, importlib.metadata
store = pathlib.Path(sys.argv[1])
for number in range(1, 200):
    left = number
    if not (child := os.fork()):
        copy = store.with_name(f"{number}")
        __import__("shutil").copytree(store, copy)
        fold.fold(copy / "usage.duckdb")
        os._exit(0)
    if not os.waitpid(child, 0)[1]:
        break
print(number)
"""
