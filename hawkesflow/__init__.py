"""What-if sweeps for epidemics as time-modulated, marked Hawkes processes."""

import lazy_loader

from hawkesflow import accessor_hook

__version__ = "1.2.0"

# The public names are in __init__.pyi, where type checkers read them too. Each is imported when
# first used, so that the command line and workers start quickly.
__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
# `open` is left out so that `import *` does not hide the built-in.
__all__ = [name for name in _names if name != "open"]

accessor_hook.register_accessor()


def __dir__() -> list[str]:
    return [*_names, "__version__"]
