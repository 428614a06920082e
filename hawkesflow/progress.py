"""Show progress on standard error: a bar on a terminal, and a line now and then in logs."""

import sys
import threading
import time
from typing import Self

from hawkesflow.text import duration_text, say, terminal_text

_QUIET_SECONDS, _LINE_SECONDS, _REDRAW_SECONDS = 3.0, 10.0, 0.25


class Progress:
    """Of work that goes through stages. Short work shows nothing.

    A thread does the showing, so that it goes on while one long step runs or is compiled.
    """

    _alarm: "_Alarm | None" = None  # the class has the latest

    def __init__(self, name: str, shown: bool = True) -> None:
        self._name, self._began, self._ended = name, time.monotonic(), threading.Event()
        self._shown = shown
        self._thread: threading.Thread | None = None
        self.begin("starting")

    def __enter__(self) -> Self:
        due, alarm = self._began + _QUIET_SECONDS, Progress._alarm
        if self._shown:
            self._alarm = alarm if alarm and alarm.takes(self, due) else _Alarm(self, due)
            Progress._alarm = self._alarm
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._alarm:
            self._alarm.waiting.discard(self)
        # Before then it has shown nothing, and waiting for it would slow a quick call.
        if self._thread and time.monotonic() - self._began >= _QUIET_SECONDS:
            self._thread.join()

    def begin(self, stage: str, total: int = 0, done: int = 0) -> None:
        """Go on to a stage of `total` steps, if their number is known."""
        self._stage, self._total, self._done, self._done_before = stage, total, done, done
        self._first_step, self._pace = 0.0, 0.0

    def advance(self) -> None:
        """Count a finished step. The first sets no pace, since it may have waited in a queue."""
        now, steps = time.monotonic(), self._done - self._done_before
        if steps:
            self._pace = (now - self._first_step) / steps
        else:
            self._first_step = now
        self._done += 1

    def __str__(self) -> str:
        count = f", {self._done:,} of {self._total:,} done" if self._total else ""
        spent, left = time.monotonic() - self._began, self._pace * (self._total - self._done)
        text = f"{self._name}: {self._stage}{count}, after {duration_text(spent)}"
        return f"{text}; {duration_text(left)} left of this stage" if left > 0 else text

    def _start_showing(self) -> None:
        thread = threading.Thread(target=self._show, daemon=True)
        thread.start()
        self._thread = thread

    def _show(self) -> None:
        if self._ended.wait(self._began + _QUIET_SECONDS - time.monotonic()):
            return
        if sys.stderr is None or not sys.stderr.isatty():
            say(str(self))
            while not self._ended.wait(_LINE_SECONDS):
                say(str(self))
            return
        from rich import console, progress

        with progress.Progress(
            progress.BarColumn(16),
            progress.TextColumn("{task.description}", markup=False),
            console=console.Console(stderr=True, force_jupyter=False),
            auto_refresh=False,
            redirect_stdout=False,
            transient=True,
        ) as bar:
            row = bar.add_task("", total=None)
            while not self._ended.is_set():
                text, total = terminal_text(str(self)), self._total or 1
                bar.update(row, description=text, total=total, completed=self._done, refresh=True)
                self._ended.wait(_REDRAW_SECONDS)


class _Alarm:
    """Gives a thread to the work that has not ended when it rings.

    Quick calls share one alarm, since starting a thread can take longer than they do.
    """

    def __init__(self, first: Progress, due: float) -> None:
        self.waiting, self._due, self._lock = {first}, due, threading.Lock()
        self._has_rung = False
        self._thread = threading.Thread(target=self._ring, daemon=True)
        self._thread.start()

    def takes(self, progress: Progress, due: float) -> bool:
        """Add work, if the alarm will ring in time for it. After a fork, it never rings."""
        if due < self._due or not self._thread.is_alive():
            return False
        with self._lock:
            if not self._has_rung:
                self.waiting.add(progress)
            return not self._has_rung

    def _ring(self) -> None:
        time.sleep(max(self._due - time.monotonic(), 0.0))
        with self._lock:
            self._has_rung = True
        for progress in self.waiting.copy():
            progress._start_showing()
