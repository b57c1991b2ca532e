"""The win odds, from the share of the other condition's people in the block whom each person beats.

Without covariates and under independence, a period's win probability is that of Mann and Whitney.
"""

import numpy as np
from scipy import special

from swtorch._utils.words import listing
from swtorch.effects.identification import Effects, require_effects
from swtorch.effects.structures import Structure
from swtorch.errors import DesignError
from swtorch.notes import Note
from swtorch.outcomes.derived.derivation import Derivation, Numbers
from swtorch.outcomes.derived.ordered import ratio
from swtorch.outcomes.kinds import Ordinal
from swtorch.trial.sample import Sample

EVEN = 1 / 4  # the derivative of a probability in its log odds, at a half
NEAREST = 1e-4  # to 0 or 1, of a probability that a spline fits


class Wins(Derivation):
    """A higher outcome wins, and a tie counts half."""

    kind = Ordinal.name

    def __init__(self, sample: Sample, cell_weight: np.ndarray) -> None:
        super().__init__(sample, cell_weight, sample.order.places(sample.outcome) if sample.order else sample.outcome)

    def comparable(self, structure: Structure) -> tuple[Effects, list[Note]]:
        """Win odds do not multiply along a chain, so a period without controls cannot compare two durations."""
        design = self.design
        has_controls = (self.share_treated < 1)[design.block] | ("duration" not in structure.axes)
        return require_effects(design, structure, design.observed & has_controls), []

    def by_condition(self, effects: Effects) -> Numbers:
        design, block, treated = self.design, self.ordered.row_block, self.treated
        compares = self.compares
        is_alone = ~compares[block]  # these are ranked among themselves, which tells of their clusters
        of_controls, of_treated = (self._beaten(self.weight * (others | is_alone)) for others in (treated, ~treated))
        # The controls' shares have the mean 1 - theta. Centring them leaves theta - 1/2 between the conditions.
        totals = [np.bincount(block, own * ~treated, len(compares)) for own in (of_controls * self.weight, self.weight)]
        excess = np.where(treated, of_treated - 1 / 2, of_controls - ratio(*totals)[block])

        weight = design.per_group(self.cell_weight * effects.used)
        chance = _inside(1 / 2 + effects.least_squares(weight, ratio(self.in_groups(excess), weight)), effects)
        fitted, slope = effects.in_cells(chance - 1 / 2), effects.in_cells(chance * (1 - chance))
        # What is left of a share is put on the scale of the log odds: for controls, that of the treated beside them.
        fitted, slope = fitted[design.group], slope[design.group]
        in_block = design.period_means(slope, self.cell_weight * (slope > 0))[design.stratum]
        is_compared = compares[design.block] & (in_block > 0)
        slope = np.where(is_compared, np.where(slope > 0, slope, in_block), EVEN)
        level = effects.in_cells(special.logit(chance))[design.group] - fitted * is_compared / slope
        return Numbers(self.of_rows(level) + excess / self.of_rows(slope))

    def pooled(self, weight: np.ndarray) -> Numbers:
        return Numbers((self._beaten(weight) - 1 / 2) / EVEN)

    def _beaten(self, weight: np.ndarray) -> np.ndarray:
        """(rows,) The share of the block's (rows,) weight that lies below each; a half if it has none."""
        ordered = self.ordered
        tied = ordered.at_points(weight)
        total = ordered.in_blocks(tied)[ordered.block]
        return np.asarray(1 / 2 + ratio(ordered.up_to(tied) - tied / 2 - total / 2, total))[ordered.point]


def _inside(chance: np.ndarray, effects: Effects) -> np.ndarray:
    """(terms,) The win probabilities, unless one is 0 or 1."""
    is_certain = effects.throughout(np.abs(chance - 1 / 2) > 1 / 2 - 1e-9)
    if is_certain.any():
        where = f" under {listing(effects.names[is_certain], 4)}" * bool(effects.structure.axes)
        raise DesignError(
            f"The treated outcomes{where} do not overlap those of the controls in any period, so the win odds would be "
            "0 or infinite. Use a simpler effect structure, or another scale."
        )
    return chance.clip(NEAREST, 1 - NEAREST)
