"""The power of a planned trial."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from swtorch._utils.settings import among, documenting, suggesting
from swtorch._utils.values import for_json
from swtorch.planning.assumptions import Assumptions
from swtorch.planning.scenario import Scenario
from swtorch.results.export import Tabular

if TYPE_CHECKING:
    from swtorch.planning.own_test import OwnPower


def normal_power(scenario: Scenario) -> float:
    """The power of a z test."""
    assumed, std_error = scenario.assumed, scenario.std_error
    return float(assumed.chance_beyond(special.ndtri(1 - assumed.alpha / 2) * std_error, std_error))


@dataclass(frozen=True, eq=False, repr=False)
class Power(Tabular):
    """A planned trial's power, by the textbook and for swtorch's own test. Made by `power` and `sample_size`."""

    _scenario: Scenario

    @property
    def std_error(self) -> float:
        """The textbook's standard error, which is that of generalised least squares with a known covariance."""
        return self._scenario.std_error

    @property
    def normal_power(self) -> float:
        """The textbook's power, for a z test with `std_error`. With few clusters it overstates the power."""
        return normal_power(self._scenario)

    @cached_property
    def _own(self) -> "OwnPower":
        from swtorch.planning.own_test import own_power

        return own_power(self._scenario)

    @property
    def power(self) -> float:
        """The power of the test that `fit` will make, or 0 if it can make none.

        It is found by simulation, which takes some seconds when it is first asked for.
        """
        return self._own.power

    @property
    def clusters(self) -> list[int]:
        """The number of clusters in each sequence."""
        return list(self._scenario.clusters.tolist())

    @property
    def n_clusters(self) -> int:
        """The total number of clusters."""
        return sum(self.clusters)

    @property
    def cell_size(self) -> float:
        """The mean number of people in an observed cell, which is one cluster in one period."""
        mean = self._scenario.mean_cell_size
        return int(mean) if mean.is_integer() else mean

    def information_content(self) -> pd.DataFrame:
        """How much each cell of the design contributes.

        Returns
        -------
        DataFrame
            Sequences by periods: the textbook's variance without that cell, over the variance with it.
        """
        content = self._scenario.information_content()
        rows, columns = (pd.RangeIndex(1, size + 1) for size in content.shape)
        return pd.DataFrame(content, rows.rename("sequence"), columns.rename("period"))

    def tidy(self) -> pd.DataFrame:
        """The figures as a table.

        Returns
        -------
        DataFrame
            One row of `n_clusters`, `cell_size`, `std_error`, `normal_power` and `power`.
        """
        names = ("n_clusters", "cell_size", "std_error", "normal_power", "power")
        return pd.DataFrame([{name: getattr(self, name) for name in names}])

    def to_dict(self, textbook: bool = False) -> dict[str, Any]:
        """The figures and the assumptions as plain values.

        Parameters
        ----------
        textbook : bool, default False
            Leave out the power of swtorch's own test, and the wait for it.

        Returns
        -------
        dict
            The columns of `tidy()`, the `test`, the number of `outcomes`, and the `assumptions`, which `power` takes.
        """
        scenario = self._scenario
        assumed = among(Assumptions, vars(scenario.assumed)) | {"clusters": self.clusters, "pattern": scenario.pattern}
        assumed["cell_size"] = np.array(assumed["cell_size"], dtype=float).tolist()
        facts = {name: getattr(self, name) for name in ("n_clusters", "cell_size", "std_error", "normal_power")}
        own = {} if textbook else self._own._asdict()
        return dict(for_json({**facts, **own, "outcomes": scenario.size.sum(), "assumptions": assumed}))

    def summary(self, textbook: bool = False) -> str:
        """The figures and the assumptions as text to read.

        Parameters
        ----------
        textbook : bool, default False
            Leave out the power of swtorch's own test, and the wait for it.

        Returns
        -------
        str
            The power, the assumptions, and a drawing of the design.
        """
        from swtorch.diagnostics.few_clusters import power_to_gain
        from swtorch.display.planning import power_summary

        assumed = self._scenario.assumed
        is_robust = not textbook and assumed.inference == "robust"
        return power_summary(
            self.to_dict(textbook), is_robust and bool(power_to_gain(self._scenario.effects, assumed.alpha))
        )


def scenario_of(planned: Power) -> Scenario:
    """What a `Power` holds, for the rest of swtorch."""
    if not isinstance(planned, Power):
        raise TypeError(f"Expected a swtorch.Power, which power makes, not a {type(planned).__name__}.")
    return planned._scenario  # noqa: SLF001


@documenting(Assumptions)
@suggesting
def power(
    clusters: Any = None,
    cell_size: Any = None,
    effect: float | None = None,
    *,
    sd: float | None = None,
    risk: float | None = None,
    icc: Any = None,
    cac: float | None = None,
    decay: float = 1.0,
    iac: float | None = None,
    r_squared: float | None = None,
    pilot: Any = None,
    pattern: Any = None,
    durations: Any = None,
    estimand: str = "cluster",
    correlation: str = "auto",
    correction: str = "auto",
    inference: str = "robust",
    margin: float | None = None,
    alpha: float = 0.05,
) -> Power:
    """The power of a stepped-wedge trial, for the analysis that it will get.

    `icc` may also be a result's `icc` or `icc.adjusted`, which then supplies `sd`, `cac` and `iac` too.

    Parameters
    ----------
    {settings}

    Returns
    -------
    Power
        The power of swtorch's own test, and the textbook's standard error and power.

    Raises
    ------
    ValueError
        If an assumption is impossible.
    DesignError
        If the pattern does not identify the effect.

    Examples
    --------
    >>> planned = power(clusters=[3, 3, 3, 3], cell_size=20, effect=0.25, sd=1, icc=0.05)
    >>> round(planned.std_error, 4), round(planned.normal_power, 3)
    (0.0977, 0.726)
    """
    return Power(Scenario.of(Assumptions(**among(Assumptions, locals()))))
