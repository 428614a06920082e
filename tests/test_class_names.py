"""One class name means one thing."""

import re
from collections import Counter
from pathlib import Path

import hawkesflow


def test_no_two_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in Path(hawkesflow.__file__).parent.rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class _?(\w+)", text))
    # `hf.Model` is the engines' model, with a constructor that reads files.
    assert {name: count for name, count in names.items() if count > 1} == {"Model": 2}
