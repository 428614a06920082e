"""Show a run's progress on standard error: a bar on a terminal, and a line now and then in logs."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from rich import progress
from rich.console import Console

from hawkesflow.text import duration_text, say

_LINE_SECONDS = 10.0
_QUIET_SECONDS = 3.0
_REDRAW_SECONDS = 0.25


@contextmanager
def progress_bar(name: str, done: int, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that counts more finished tasks."""
    if not shown:
        yield lambda _: None
        return
    console = Console(stderr=True, force_jupyter=False)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("tasks"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        redirect_stdout=False,
        refresh_per_second=4,
        auto_refresh=console.is_terminal,
    )
    row = bar.add_task(name, total=total, completed=done)
    last_line = time.monotonic()

    def advance(tasks: int) -> None:
        nonlocal last_line
        bar.advance(row, tasks)
        if not console.is_terminal and time.monotonic() - last_line > _LINE_SECONDS:
            state, last_line = bar.tasks[0], time.monotonic()
            left = f", {duration_text(state.time_remaining)} left" if state.time_remaining else ""
            say(f"{name}: {state.completed:,.0f} of {total:,} tasks{left}")

    with bar:
        yield advance


class StagedProgress:
    """The progress of work that goes through stages, in one process. Short work shows nothing."""

    def __init__(self, name: str, shown: bool) -> None:
        self._name, self._shown = name, shown
        self._console = Console(stderr=True, force_jupyter=False)
        self._bar: progress.Progress | None = None
        self._began = time.monotonic()
        self._due = self._began + _QUIET_SECONDS
        self.begin("starting")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def begin(self, stage: str, total: int | None = None) -> None:
        """Go on to a stage of `total` steps, if their number is known."""
        self._stage, self._total, self._done = stage, total, 0
        self._stage_began = self._last_step = time.monotonic()

    def advance(self) -> None:
        """Count a finished step."""
        self._done, self._last_step = self._done + 1, time.monotonic()
        self.tick()

    def tick(self) -> None:
        """Show the state if that is due. It is cheap, so call it from inside long steps too."""
        if not self._shown or (now := time.monotonic()) < self._due:
            return
        text = f"{self._name}: {self._stage}"
        if self._total:
            text += f", {self._done:,} of {self._total:,} done"
        text += f", after {duration_text(now - self._began)}"
        if self._total and 0 < self._done < self._total:
            pace = (self._last_step - self._stage_began) / self._done
            text += f"; {duration_text(pace * (self._total - self._done))} left of this stage"
        if self._console.is_terminal:
            self._draw(text)
        else:
            say(text)
        self._due = now + (_REDRAW_SECONDS if self._console.is_terminal else _LINE_SECONDS)

    def _draw(self, text: str) -> None:
        if self._bar is None:
            self._bar = progress.Progress(
                progress.SpinnerColumn(),
                progress.TextColumn("{task.description}", markup=False),
                console=self._console,
                redirect_stdout=False,
                refresh_per_second=4,
                transient=True,
            )
            self._bar.add_task(text)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=text)
