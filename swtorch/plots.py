"""Plots. Each takes an optional matplotlib Axes to draw on, and returns the one it drew on.

Examples
--------
>>> import swtorch as sw
>>> from matplotlib.figure import Figure
>>> sw.plots.design(sw.simulation.Wedge().draw().trial, Figure().subplots()).get_xlabel()
'period'
"""

from swtorch.results.plots.checks import influence, learning_curves, weights
from swtorch.results.plots.effects import effect_curve, effects, forest, heat_map
from swtorch.results.plots.trial import balance, design, outcomes

__all__ = [
    "balance",
    "design",
    "effect_curve",
    "effects",
    "forest",
    "heat_map",
    "influence",
    "learning_curves",
    "outcomes",
    "weights",
]
