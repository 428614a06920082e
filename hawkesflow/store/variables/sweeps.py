"""The ending by which a forecast knows a level in its data."""

CURRENT = "_current"
