"""The `hawkesflow` command: its subcommands, and how errors and warnings leave it."""

import atexit
import errno
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer

import hawkesflow
from hawkesflow.cli.options import Command
from hawkesflow.cli.output import any_text_written
from hawkesflow.errors import HawkesflowError, HawkesflowWarning, InputError
from hawkesflow.text import say

# Each is a module of this folder with a function `command`, or a Typer `app` of subcommands.
COMMANDS = [
    "examples",
    "check",
    "run",
    "status",
    "verify",
    "data",
    "rt",
    "forecast",
    "score",
    "outbreak",
    "fit",
    "invert",
    "query",
    "sensitivity",
    "best",
    "optimize",
    "report",
    "explore",
    "catalog",
    "export",
    "compile",
    "schema",
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hawkesflow {hawkesflow.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """What-if sweeps, solvers and fits for epidemics as time-modulated Hawkes processes.

    To begin: `hawkesflow examples`, then `hawkesflow run SPEC`.
    """


def build_app() -> typer.Typer:
    """The tree of commands. Help is plain text, since importing rich doubles the start-up time."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    for name in COMMANDS:
        module = import_module(f"hawkesflow.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            # Left to itself, typer cuts the summary short in the list of commands.
            summary = module.command.__doc__.partition("\n")[0]
            app.command(name, cls=Command, short_help=summary)(module.command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 2 for bad input, 1 for a failed run.

    With no `arguments`, the process is the command's own. Its context's `obj` says so.
    """
    if arguments is None:
        # The process ends with the command, and need not search its libraries for garbage first.
        atexit.register(gc.freeze)
    terminated = threading.Event()
    try:
        with any_text_written(), _plain_warnings(), _sigterm_as_ctrl_c(terminated):
            try:
                build_app()(args=arguments, prog_name="hawkesflow", obj=arguments is None)
            finally:
                sys.stdout.flush()
    except SystemExit as stop:
        return 143 if terminated.is_set() else int(stop.code or 0)
    except KeyboardInterrupt:
        return 143 if terminated.is_set() else 130
    except HawkesflowError as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except Exception as error:
        return _unforeseen(error)
    return 0


def _unforeseen(error: Exception) -> int:
    if isinstance(error, OSError) and error.errno == errno.EPIPE:
        # The reader, such as `head`, has had enough. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    elif os.environ.get("HAWKESFLOW_DEBUG"):
        raise error
    elif isinstance(error, OSError):
        say(f"error: {error}")
    else:
        say(f"error: {type(error).__name__}: {error}")
        say("This is a fault in hawkesflow. HAWKESFLOW_DEBUG=1 shows where it happened.")
    return 1


@contextmanager
def _plain_warnings() -> Iterator[None]:
    said: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        # Python forgets what it has shown whenever a library changes its filters.
        if str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("default", HawkesflowWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _sigterm_as_ctrl_c(terminated: threading.Event) -> Iterator[None]:
    """Batch systems end jobs with SIGTERM, which should clean up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: Any) -> None:
        terminated.set()
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
