"""Where tasks are done: starting or joining a dask cluster, and feeding it."""
