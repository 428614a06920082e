"""Register `ds.hawkes`, the questions and plots that a store offers."""
