"""The ways to get a covariance of the effects and its degrees of freedom. `correction` names one of `VARIANCES`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from swtorch._utils.deferred import Tensor, torch
from swtorch.effects.identification import Effects
from swtorch.equations import cr2
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.estimator import Fit
from swtorch.errors import DesignError
from swtorch.results.inference import Satterthwaite


class Variance(ABC):
    """A cluster-robust variance: the sum over clusters of the outer products of their influences."""

    name: str
    title: str  # as in "with the Mancl-DeRouen correction"
    needs_cr2 = False  # if so, it is for a single basis and a small trial

    @abstractmethod
    def influence(self, fit: Fit) -> Tensor:
        """(versions, clusters, coefficients) The covariance is the mean over the versions."""

    def title_with(self, bases: Sequence[BasisSpec]) -> str:
        """Its name in a report."""
        return self.title

    def uses_satterthwaite(self, effects: Effects) -> bool:
        """Otherwise the degrees of freedom are the clusters less the effects."""
        return effects.residual_df <= 0

    def df(self, fit: Fit, effects: Effects) -> float | Satterthwaite:
        """The degrees of freedom, or what gives those of any contrast of the terms."""
        if not self.uses_satterthwaite(effects):
            return float(effects.residual_df)
        parts = fit.cr2
        own, through_fit, through_data = (
            effects.to_terms(part.cpu().numpy()) for part in (parts.own, parts.through_fit, parts.through_data)
        )
        return Satterthwaite(own, through_fit, through_data, parts.omega.cpu().numpy())

    def validate(self, effects: Effects, bases: Sequence[BasisSpec]) -> None:
        """Refuse a design for which it cannot be had."""
        clusters, n_effects = len(effects.clusters), effects.n_coefficients
        affordable = cr2_is_affordable(effects, clusters)
        if self.needs_cr2 and not affordable:
            raise DesignError(
                f"The corrections 'kc' and 'blend' are for small trials, and {clusters:,} clusters with "
                f"{n_effects:,} effects over {len(effects.design.periods)} periods are too many for them. Use 'md'."
            )
        if self.uses_satterthwaite(effects) and (len(bases) > 1 or not affordable):
            raise DesignError(
                f"{n_effects:,} effects leave no degrees of freedom with {clusters:,} clusters. "
                "Choose a simpler effect structure."
            )


class Uncorrected(Variance):
    """CR0, the plain sandwich."""

    name, title = "none", "no"

    def influence(self, fit: Fit) -> Tensor:
        return fit.cr0_influence()[None]


class ManclDeRouen(Variance):
    """CR3. For a QIF it has Westgate's form."""

    name, title = "md", "Mancl-DeRouen"

    def influence(self, fit: Fit) -> Tensor:
        return fit.cr3_influence()[None]

    def title_with(self, bases: Sequence[BasisSpec]) -> str:
        return "Westgate" if len(bases) > 1 else self.title


class KauermannCarroll(Variance):
    """CR2, with Satterthwaite's degrees of freedom."""

    name, title, needs_cr2 = "kc", "Kauermann-Carroll", True

    def influence(self, fit: Fit) -> Tensor:
        return fit.cr2_influence()[None]

    def uses_satterthwaite(self, effects: Effects) -> bool:
        return True


class Blend(Variance):
    """The mean of the CR3 and the CR2 covariances."""

    name, title, needs_cr2 = "blend", "blended Mancl-DeRouen and Kauermann-Carroll", True

    def influence(self, fit: Fit) -> Tensor:
        return torch.stack([fit.cr3_influence(), fit.cr2_influence()])


CR0, CR2, CR3, BLEND = Uncorrected(), KauermannCarroll(), ManclDeRouen(), Blend()
VARIANCES: dict[str, Variance] = {variance.name: variance for variance in (CR3, BLEND, CR2, CR0)}


def cr2_is_affordable(effects: Effects, clusters: int) -> bool:
    """Whether CR2's arrays for so many clusters fit into memory."""
    design = effects.design
    return cr2.fits_in_memory(clusters, len(design.periods), len(design.strata), effects.n_coefficients)
