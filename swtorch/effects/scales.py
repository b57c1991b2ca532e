"""The scales on which treated and control outcomes are compared."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scale:
    """How two means are compared."""

    name: str
    null: float  # the effect of a treatment that does nothing
    measure: str  # what the effect is called


DIFFERENCE = Scale("difference", null=0.0, measure="difference in means")
SCALES = {scale.name: scale for scale in (DIFFERENCE,)}
