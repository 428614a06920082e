"""The parts of `accuracy.py`: random models, reference answers, and a judge for each item."""
