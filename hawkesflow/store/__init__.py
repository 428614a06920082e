"""What is on disk: the variables' registry, the Zarr layout, catalogs and tables."""
