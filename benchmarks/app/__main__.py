"""Switches one meter on, then does the tasks that arrive on stdin, and answers each on stdout."""

import json
import sys

from benchmarks.app.tasks import Tasks

answers, sys.stdout = sys.stdout, sys.stderr
tasks = Tasks(sys.argv[1], json.loads(sys.argv[2]))
for line in sys.stdin:
    name, *arguments = json.loads(line)
    print(json.dumps(getattr(tasks, name)(*arguments)), file=answers, flush=True)
