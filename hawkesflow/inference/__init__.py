"""From case counts to a model: fitting, inversion and R from cases."""
