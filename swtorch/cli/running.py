"""Run what a plan describes: one outcome or several, and then its variants."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import swtorch as sw
from swtorch.cli.plan import Plan, naming_variant
from swtorch.notes import Note, merged, raise_warnings
from swtorch.options import Options, Randomizing
from swtorch.trial.trial import Trial, several_of

if TYPE_CHECKING:
    from swtorch.results.outcomes import Outcomes
    from swtorch.results.result import Result


@dataclass(frozen=True, eq=False)
class Analysis:
    """A plan with its trial."""

    plan: Plan
    trial: Trial

    @property
    def has_several(self) -> bool:
        return len(several_of(self.trial).outcomes) > 1

    def check(self) -> list[Note]:
        """Refuse what `run` would, without any training, and return the notes of what it would do."""
        from swtorch.analysis.fit_all import specify_all

        several, options = several_of(self.trial), Options(**self.plan.options)
        if not self.has_several:
            options = options.for_outcome(several.common)
        specifications, failures = specify_all(several, options, Randomizing(**self.plan.randomizing))
        return [*several.lost(failures), *merged({name: own.notes for name, own in specifications.items()})]

    def run(self) -> "Result | Outcomes":
        fit = sw.fit_all if self.has_several else sw.fit
        return fit(self.trial, **self.plan.options, **self.plan.randomizing)


def checked_variants(plan: Plan) -> dict[str, Analysis]:
    """Read and check each, so that a slip in the last does not wait for the training of the others."""
    found = {}
    for name, own in plan.variants.items():
        with naming_variant(name):
            found[name] = Analysis(own, own.trial())
            found[name].check()
    return found


def run_with_variants(main: Analysis) -> "Result | Outcomes":
    from swtorch.results.result import outcomes_record

    variants, others = checked_variants(main.plan), {}
    result = main.run()
    for name in list(variants):
        with naming_variant(name):
            others[name] = variants.pop(name).run()
    if not others:
        return result
    result = result.with_variants(others)
    raise_warnings(note for variant in outcomes_record(result).variants for note in variant.notes)
    return result
