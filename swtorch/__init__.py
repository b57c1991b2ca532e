"""Stepped-wedge trial analysis with cross-fitted neural networks and quadratic inference functions.

The public interface is the names listed here, in `swtorch.plots` and in `swtorch.simulation`. Every other
module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from swtorch._version import __version__ as __version__

_HOMES = {
    "AS_PUBLISHED": "options",
    "Allocation": "planning.allocation",
    "AnalysisWarning": "errors",
    "Comparison": "results.comparison",
    "Contrast": "results.inference",
    "CrossFit": "analysis.crossfit",
    "DataError": "errors",
    "DesignError": "errors",
    "Diagnostics": "results.diagnostics",
    "ICC": "results.diagnostics",
    "LearnerError": "errors",
    "Means": "results.diagnostics",
    "Neural": "nuisance.neural.estimator",
    "Note": "notes",
    "OnFrames": "nuisance.regressors.on_frames",
    "Outcome": "trial.outcome",
    "Outcomes": "results.outcomes",
    "Placebo": "results.placebo",
    "Power": "planning.power",
    "Prior": "nuisance.prior.model",
    "RandomizationTest": "results.randomization",
    "Result": "results.result",
    "Subgroups": "results.subgroups",
    "Test": "results.inference",
    "Trial": "trial.trial",
    "allocate": "planning.allocation",
    "compare": "analysis.compare",
    "crossfit": "analysis.fit",
    "estimate": "analysis.fit",
    "fit": "analysis.fit",
    "fit_all": "analysis.fit_all",
    "load": "analysis.loading",
    "placebo": "simulation.placebos",
    "power": "planning.power",
    "pretrain": "analysis.pretrain",
    "read": "io.read",
    "sample_size": "planning.sample_size",
    "subgroups": "analysis.subgroups",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from swtorch.analysis.compare import compare as compare
    from swtorch.analysis.crossfit import CrossFit as CrossFit
    from swtorch.analysis.fit import crossfit as crossfit
    from swtorch.analysis.fit import estimate as estimate
    from swtorch.analysis.fit import fit as fit
    from swtorch.analysis.fit_all import fit_all as fit_all
    from swtorch.analysis.loading import load as load
    from swtorch.analysis.pretrain import pretrain as pretrain
    from swtorch.analysis.subgroups import subgroups as subgroups
    from swtorch.errors import AnalysisWarning as AnalysisWarning
    from swtorch.errors import DataError as DataError
    from swtorch.errors import DesignError as DesignError
    from swtorch.errors import LearnerError as LearnerError
    from swtorch.io.read import read as read
    from swtorch.notes import Note as Note
    from swtorch.nuisance.neural.estimator import Neural as Neural
    from swtorch.nuisance.prior.model import Prior as Prior
    from swtorch.nuisance.regressors.on_frames import OnFrames as OnFrames
    from swtorch.options import AS_PUBLISHED as AS_PUBLISHED
    from swtorch.planning.allocation import Allocation as Allocation
    from swtorch.planning.allocation import allocate as allocate
    from swtorch.planning.power import Power as Power
    from swtorch.planning.power import power as power
    from swtorch.planning.sample_size import sample_size as sample_size
    from swtorch.results.comparison import Comparison as Comparison
    from swtorch.results.diagnostics import ICC as ICC
    from swtorch.results.diagnostics import Diagnostics as Diagnostics
    from swtorch.results.diagnostics import Means as Means
    from swtorch.results.inference import Contrast as Contrast
    from swtorch.results.inference import Test as Test
    from swtorch.results.outcomes import Outcomes as Outcomes
    from swtorch.results.placebo import Placebo as Placebo
    from swtorch.results.randomization import RandomizationTest as RandomizationTest
    from swtorch.results.result import Result as Result
    from swtorch.results.subgroups import Subgroups as Subgroups
    from swtorch.simulation.placebos import placebo as placebo
    from swtorch.trial.outcome import Outcome as Outcome
    from swtorch.trial.trial import Trial as Trial


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import swtorch` loads neither torch nor pandas."""
    if name in ("simulation", "plots"):
        return import_module(f"swtorch.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'swtorch' has no attribute {name!r}")
    return getattr(import_module(f"swtorch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plots", "simulation"]
