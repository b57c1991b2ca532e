"""Before a trial: its power, its size and its randomization."""
