"""Show results from data, of whichever kind, for one group or many."""
