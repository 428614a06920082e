"""From a spec to a design, to tasks, to dask."""
