"""Plots. `swtorch.plots` makes them public."""
