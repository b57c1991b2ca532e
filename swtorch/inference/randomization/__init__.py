"""The randomization test and its interval: allocations, the blind cross-fit, statistics and inversion."""
