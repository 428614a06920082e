"""Outbreaks from a line list: R, superspreading, the tree, and when it is over."""
