"""Remake the pictures by following their pages' examples. `make pictures` runs this.

python docs/pictures.py forecast.png    # only this one, from the section that writes it
"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

from fixtures.manual import PAGES, follow

if __name__ == "__main__":
    docs, wanted = Path(__file__).parent.resolve(), sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in (PAGES["README"], PAGES["tracing"]):
            sections = re.split("(?m)^(?=## )", page.read_text(encoding="utf-8"))
            kept = (s for s in sections if not wanted or any(name in s for name in wanted))
            Path(page.name).write_text("".join(kept), encoding="utf-8")
            follow(Path(page.name))
        for picture in sorted(Path().glob("*.png")):
            print(shutil.copy(picture, docs))
