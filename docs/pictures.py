"""Remake the pictures by following their pages' examples. `make pictures` runs this."""

import contextlib
import shutil
import tempfile
from pathlib import Path

from fixtures.manual import PAGES, follow

if __name__ == "__main__":
    docs = Path(__file__).parent.resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow(PAGES["README"])
        follow(PAGES["tracing"])
        for picture in sorted(Path().glob("*.png")):
            print(shutil.copy(picture, docs))
