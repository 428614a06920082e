"""What a process is: durations, profiles, kernels and immigrants. No I/O."""
