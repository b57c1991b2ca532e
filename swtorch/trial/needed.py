"""Which columns of a wide source an analysis needs, so that no others are read."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from swtorch._utils.settings import as_tuple
from swtorch.trial.outcome import normalised
from swtorch.trial.proposals.names import named_like_sites
from swtorch.trial.reading import filters
from swtorch.trial.reading.columns import cluster_columns, find, listed_outcomes, places
from swtorch.trial.spec import BESIDE_OUTCOME, as_labels

# For each argument that names columns, what an error calls them.
_ROLES = {
    **{role: role for role in ("period", "treatment", "start", "received", "individual", "entry", "text", "baseline")},
    **{role: role for role in BESIDE_OUTCOME},
    "covariates": "covariate",
    "categorical": "categorical covariate",
    "strata": "stratum",
    "by": "subgroup",
    "describe": "described column",
    "as_written": "as_written= argument",
}


def needed_columns(arguments: Mapping[str, Any], offered: list[str]) -> list[str]:
    """Those that `Trial`'s arguments name, and any that is named like a site, which a warning looks at.

    One that is absent is refused here, while all the others can still be suggested.
    """
    header = pd.DataFrame(columns=offered)
    named = []
    for outcome in listed_outcomes(header, normalised(arguments["outcome"])):
        named.append((outcome.column, "outcome"))
        named += [(name, role) for role in BESIDE_OUTCOME for name in as_tuple(getattr(outcome, role))]
        named += [(name, "condition") for name in filters.columns_of(outcome.where)]
    named += [(name, role) for key, role in _ROLES.items() for name in as_tuple(arguments.get(key))]
    named += [(name, "variable label") for name in as_labels(arguments.get("variable_labels"))]
    named += [(name, "condition") for name in filters.columns_of(as_tuple(arguments.get("where")))]
    coded = [code.rpartition("=")[0].strip() for code in as_tuple(arguments.get("missing")) if "=" in str(code)]
    named += [(name, "missing code") for name in coded]
    if (cluster := arguments.get("cluster")) is not None:
        parts = cluster_columns(header, tuple(cluster) if isinstance(cluster, list) else cluster)
        named += [(name, "cluster") for name in parts]
    if arguments.get("schedule") is None:  # which may supply it
        for name, role in named:
            find(header, name, role)
    else:
        named.append(("start", "start"))
    wanted = {offered[place] for name, _ in named for place in places(header, name)}
    wanted |= set(named_like_sites(name for name in offered if name not in wanted))
    return [name for name in offered if name in wanted]
