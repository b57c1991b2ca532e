"""The fewest clusters, or the smallest cell, with which swtorch's own test reaches a power."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from swtorch._utils import limits
from swtorch._utils.settings import check_names, declared, documenting
from swtorch.diagnostics.few_clusters import DF_FACTOR
from swtorch.errors import DesignError
from swtorch.planning.assumptions import Assumptions, Target
from swtorch.planning.power import Power, scenario_of
from swtorch.planning.scenario import Scenario, read_pattern

LARGEST_CELL = 10**6
MOST_CLUSTERS = 10**5


@documenting(Target)
def sample_size(power: float = 0.8, *, sequences: int | None = None, equal: bool = False, **assumptions: Any) -> Power:
    """The smallest trial in which swtorch's own test reaches a power.

    It finds the number of clusters if `clusters` is left out, and the cell size if `cell_size` is.
    Clusters that cannot be shared evenly go to the first and last sequences, which carry the most information.

    Parameters
    ----------
    {settings}
    **assumptions
        The arguments of `swtorch.power`, without either `clusters` or `cell_size`.

    Returns
    -------
    Power
        The power of the smallest such trial. Its `clusters`, `n_clusters` and `cell_size` are the answer.

    Raises
    ------
    DesignError
        If no size reaches the power.

    Examples
    --------
    >>> found = sample_size(sequences=3, equal=True, cell_size=20, effect=0.2, sd=1, icc=0.05)
    >>> len(found.clusters), found.normal_power > found.power >= 0.8
    (3, True)
    """
    target = Target(power=power, sequences=sequences, equal=equal)
    check_names(assumptions, [setting.name for setting in declared(Assumptions)], "option")
    assumptions.setdefault("effect", None)  # which is then refused by name
    assumed = Assumptions(**assumptions)
    if (assumed.clusters is None) == (assumed.cell_size is None):
        raise ValueError("Give cell_size= to find the clusters, or clusters= to find the cell size, but not both.")
    if assumed.distance == 0:
        raise ValueError("An effect of 0 cannot be found by a trial of any size.")
    return _fewest_clusters(assumed, target) if assumed.clusters is None else _smallest_cell(assumed, target)


def shared_out(total: int, sequences: int) -> list[int]:
    """Clusters for each sequence. Those left over go to the outermost ones, in turn."""
    each, left_over = divmod(total, sequences)
    from_middle = np.abs(np.arange(sequences) - (sequences - 1) / 2)
    outermost_first = np.argsort(-from_middle, kind="stable")
    counts = np.full(sequences, each)
    counts[outermost_first[:left_over]] += 1
    return list(counts.tolist())


def _fewest_clusters(assumed: Assumptions, target: Target) -> Power:
    if assumed.pattern is None and target.sequences is None:
        raise ValueError("To find the clusters, give sequences= (--sequences) or a pattern=.")
    if np.ndim(assumed.cell_size):
        raise ValueError("To find the clusters, cell_size must be one number. Try unequal sizes in power afterwards.")
    sequences, periods = read_pattern(assumed.pattern, target.sequences or 0).shape
    if target.sequences not in (None, sequences):
        raise ValueError(f"pattern has {sequences} sequences, but sequences is {target.sequences}.")
    step = sequences if target.equal else 1
    most = min(MOST_CLUSTERS, limits.MAX_PLANNED_NUMBERS // periods**2)

    def planned(steps: int) -> Power:
        return Power(Scenario.of(replace(assumed, clusters=shared_out(steps * step, sequences))))

    found = _smallest(planned, target.power, sequences // step, most // step)
    if found.power < target.power:
        raise DesignError(f"Even {found.n_clusters:,} clusters give a power of only {found.power:.0%}.")
    return found


def _smallest_cell(assumed: Assumptions, target: Target) -> Power:
    if target.sequences not in (None, np.size(assumed.clusters)):
        raise ValueError(f"sequences is {target.sequences}, but clusters has counts for {np.size(assumed.clusters)}.")

    def planned(size: int) -> Power:
        return Power(Scenario.of(replace(assumed, cell_size=size)))

    found = _smallest(planned, target.power, 1, LARGEST_CELL)
    if found.power == 0:
        cause = found.to_dict()["test"].removeprefix("none. ")
        raise DesignError(f"No cell size gives any power with these {found.n_clusters} clusters. {cause} Add clusters.")
    if found.power < target.power:
        raise DesignError(
            f"No cell size gives a power of {target.power:.0%} with these {found.n_clusters} clusters. However many "
            f"people they have, it stays near {found.power:.0%}. Add clusters or periods."
        )
    return found


def _smallest(make: Callable[[int], Power], target: float, low: int, high: int) -> Power:
    """The first trial that reaches the target, or else the largest. A t test's power says where to begin."""
    planned = cache(make)
    guess = _first(lambda size: _approximate_power(scenario_of(planned(size))) >= target, low, low, high)
    return planned(_first(lambda size: planned(size).power >= target, guess, low, high))


def _approximate_power(scenario: Scenario) -> float:
    df = max(len(scenario.size) - scenario.effects.n_coefficients, 1)
    df *= DF_FACTOR if scenario.assumed.inference == "randomization" else 1
    ratio = scenario.assumed.distance / scenario.std_error
    return float(special.stdtr(df, ratio + special.stdtrit(df, scenario.assumed.alpha / 2)))


def _first(reaches: Callable[[int], bool], guess: int, low: int, high: int) -> int:
    """The first number that reaches, or `high`, by steps from the guess that double, and then by bisection."""
    fails, works = low - 1, high + 1  # the largest number known to fall short, and the smallest known to reach
    size, step = guess, max(guess // 20, 1)
    while works - fails > 1:
        if reaches(size):
            works = size
        else:
            fails = size
        if works > high:
            size = min(size + step, high)
        elif fails < low:
            size = max(size - step, low)
        else:
            size = (fails + works) // 2
        step *= 2
    return min(works, high)
