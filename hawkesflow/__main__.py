"""Let `python -m hawkesflow` stand for the `hawkesflow` command."""

import sys

from hawkesflow.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
