"""The meter's only fork and exit hooks, and the order in which their steps run.

A module adds its step when it is imported. The order is that of the enums below, whatever the
order of imports.
"""

import atexit
import enum
import os
import sys
import time
from collections.abc import Callable

from otel_usage_exporter.runtime import forks, problems

EXIT_SECONDS = 3.0
"""The longest that we delay the end of a process, over all steps."""


class Exit(enum.IntEnum):
    """Steps that still make spans come before those that store or send them."""

    FINISH_OPEN_CALLS = enum.auto()
    RECORD_UNANSWERED_TOOLS = enum.auto()
    WAIT_FOR_PLUGINS = enum.auto()
    START_OTLP_EXPORT = enum.auto()
    """It then runs in its own thread, while the fold is waited for."""
    BOOK_SPEND = enum.auto()
    FOLD = enum.auto()
    WAIT_FOR_OTLP_EXPORT = enum.auto()
    SAVE_PROBLEMS = enum.auto()
    REMOVE_TEMPORARY_FILES = enum.auto()


class AfterFork(enum.IntEnum):
    """In the child. Open calls go last: dropping one may run finalizers, which use the rest."""

    DISCARD_IDS = enum.auto()
    REPLACE_LOCKS = enum.auto()
    RESET_OUTPUTS = enum.auto()
    """Journal segments, queues and threads."""
    FORGET_OPEN_CALLS = enum.auto()


Step = Callable[[], object]

_exit_steps: list[tuple[Exit, Step]] = []
_fork_steps: list[tuple[AfterFork, Step]] = []
_steps_before_fork: list[Step] = []
_exit_began: float | None = None
_exiting = problems.Guard("exit", "a step at exit failed")
_forking = problems.Guard("fork", "a step around a fork failed")


def at_exit(stage: Exit, step: Step) -> None:
    _exit_steps.append((stage, step))


def before_fork(step: Step) -> None:
    """It runs while no other thread is inside `forks.held_off`."""
    _steps_before_fork.append(step)


def after_fork(stage: AfterFork, step: Step) -> None:
    _fork_steps.append((stage, step))


def at_worker_exit(step: Callable[[], object]) -> None:
    """Run `step` when a `multiprocessing` child ends, which it does without `atexit`."""
    if util := sys.modules.get("multiprocessing.util"):
        util.Finalize(None, step, exitpriority=0)


def seconds_left_at_exit(allowance: float = EXIT_SECONDS) -> float:
    """What remains of `allowance`, counted from the first step that asked."""
    global _exit_began
    if _exit_began is None:
        _exit_began = time.monotonic()
    return max(0.0, _exit_began + allowance - time.monotonic())


def _run_exit_steps() -> None:
    for _, step in sorted(_exit_steps, key=lambda pair: pair[0]):
        with _exiting:
            step()


def _run_steps_before_fork() -> None:
    forks.wait_for_steps()
    for step in _steps_before_fork:
        with _forking:
            step()


def _run_fork_steps() -> None:
    global _exit_began
    _exit_began = None
    forks.reset_in_child()
    problems.unsaved.clear()  # the parent saves them
    for _, step in sorted(_fork_steps, key=lambda pair: pair[0]):
        with _forking:
            step()


atexit.register(_run_exit_steps)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_run_steps_before_fork,
        after_in_parent=forks.resume_in_parent,
        after_in_child=_run_fork_steps,
    )
