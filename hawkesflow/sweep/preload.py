"""Importing this loads what every worker of a sweep needs. Only the fork server does so."""

import gc

from hawkesflow.garbage import import_for_good

# A dask worker imports pandas to tell the scheduler its version.
for _module in ("distributed", "pandas", "hawkesflow.sweep.worker"):
    import_for_good(_module)

from numba.core.registry import cpu_target  # noqa: E402

# numba imports the rest of itself when it first loads or compiles a function.
gc.disable()
cpu_target.target_context.refresh()
gc.freeze()
gc.enable()
