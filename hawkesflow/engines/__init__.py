"""Simulators and solvers: models and arrays in, arrays out."""
