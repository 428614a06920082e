"""The command line of `make paper`."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from hawkesflow.errors import HawkesflowError, InputError
from hawkesflow.text import say


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m hawkesflow.paper",
        description="Run the shipped experiments into OUT/paper/, and write OUT/paper.html.",
    )
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--data", help="Italy's national CSV. By default it is downloaded.")
    parser.add_argument("--mobility", help="Apple's mobility trends for Italy.")
    parser.add_argument("--workers", type=int, help="By default, one a core.")
    parser.add_argument(
        "--quick", action="store_true", help="Run only the experiments that the figures need."
    )
    given = parser.parse_args(arguments)

    from hawkesflow.paper.experiments import Locations
    from hawkesflow.paper.report import build

    setting = Locations(given.out / "paper", given.data, given.mobility, given.workers)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: say(f"warning: {message}")
            print(build(given.out / "paper.html", setting, say, quick=given.quick))
    except HawkesflowError as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        say("Stopped. The same command goes on from here.")
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
