"""What-if sweeps for epidemics as time-modulated, marked Hawkes processes."""

__version__ = "1.0.0"
