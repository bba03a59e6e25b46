"""The one progress display: a bar on a terminal or in a notebook, and a line at times in a log."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from html import escape
from importlib import import_module

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from hyperlens.fitting.worker import Task

_SECONDS_BETWEEN_LINES = 30
_SECONDS_PER_TRIAL = 0.03


def duration(seconds: float) -> str:
    """A number of seconds in s, min or h."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class TimeEstimate:
    """The time remaining: each kind's estimated cost, corrected by how its finished tasks did."""

    def __init__(self, tasks: Sequence[Task], workers: int) -> None:
        self.total, self.done, self.workers = len(tasks), 0, workers
        self._left: dict[str, float] = defaultdict(float)
        self._estimated: dict[str, float] = defaultdict(float)
        self._actual: dict[str, float] = defaultdict(float)
        for task in tasks:
            self._left[task.kind] += task.cost

    def finish(self, task: Task, seconds: float) -> None:
        """Count a task as done, in so many seconds."""
        self.done += 1
        self._left[task.kind] -= task.cost
        self._estimated[task.kind] += task.cost
        self._actual[task.kind] += seconds

    def remaining(self) -> float:
        """The seconds still to go."""
        # Ten seconds of trust in the estimate keep one slow first task from ruling the forecast.
        work = sum(
            cost * (self._actual[family] + 10) / (self._estimated[family] + 10)
            for family, cost in self._left.items()
        )
        return max(0, work + _SECONDS_PER_TRIAL * (self.total - self.done)) / self.workers


class _NotebookBar:
    """A bar in a cell's output. Rich's own would need ipywidgets."""

    def __init__(self, verb: str) -> None:
        self._verb, self._shown = verb, 0.0
        self._handle = import_module("IPython.display").DisplayHandle()
        self._handle.display(self._bundle(0, "starting"), raw=True)

    def _bundle(self, share: float, state: str) -> dict[str, str]:
        bar = f'<progress value="{share:.3f}"></progress>'
        text = f"{self._verb}: {state}"
        return {"text/html": f"{bar} {escape(text)}", "text/plain": text}

    def show(self, share: float, state: str) -> None:
        """Redraw it, twice a second at most until it is full."""
        if share >= 1 or time.monotonic() - self._shown > 0.5:
            self._shown = time.monotonic()
            self._handle.update(self._bundle(share, state), raw=True)


@contextmanager
def show_progress(
    tasks: Sequence[Task], workers: int, verb: str, *, shown: bool
) -> Iterator[Callable[[Task, float, int, int], None]]:
    """Show progress for the length of the block.

    Gives the function to call with each finished task, the seconds that it took, and the numbers
    of tasks and of workers, which grow with a cluster.
    """
    pace, console = TimeEstimate(tasks, workers), Console(stderr=True, quiet=not shown)
    notebook = _NotebookBar(verb) if shown and console.is_jupyter else None
    started = last_line = time.monotonic()
    columns = (
        TextColumn(verb),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.description}"),
    )
    bar = Progress(*columns, console=console, transient=True, refresh_per_second=2)
    bar.disable = not console.is_terminal or console.is_jupyter

    def state() -> str:
        return f"{pace.done:,}/{pace.total:,} tasks, about {duration(pace.remaining())} left"

    def advance(task: Task, seconds: float, total: int, workers: int) -> None:
        nonlocal last_line
        pace.finish(task, seconds)
        pace.total, pace.workers = max(total, pace.done), max(workers, 1)
        now = time.monotonic()
        share = (now - started) / (now - started + pace.remaining())
        bar.update(line, completed=share, description=state())
        if notebook is not None:
            notebook.show(share, state())
        elif bar.disable and now - last_line > _SECONDS_BETWEEN_LINES:
            last_line = now
            console.out(f"{verb}: {state()}", highlight=False)

    line = bar.add_task(state(), total=1)
    with nullcontext() if bar.disable else bar:
        yield advance
    if notebook is not None:
        notebook.show(1, f"{pace.total:,} tasks in {duration(time.monotonic() - started)}")
