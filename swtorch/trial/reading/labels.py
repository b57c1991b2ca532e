"""What tables and reports call the columns."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from swtorch._utils import values
from swtorch.io.reading import LABELS
from swtorch.trial.outcome import Outcome
from swtorch.trial.reading.columns import find, places
from swtorch.trial.spec import Spec


def read_labels(frame: pd.DataFrame, spec: Spec, outcomes: Sequence[Outcome]) -> dict[str, str]:
    """The labels of the columns that a report names, under the user's spelling of each name and under the table's.

    An outcome's own label comes before those of `variable_labels`, and they before the file's.
    """
    of_file = {name: values.spaced(str(label)) for name, label in frame.attrs.get(LABELS, {}).items() if label}
    given = {find(frame, name, "variable label").name: label for name, label in spec.variable_labels.items()}
    columns = [find(frame, own.column, "outcome").name for own in outcomes]
    given |= {
        name: own.label for name, own in zip(columns, outcomes, strict=True) if own.label and columns.count(name) == 1
    }

    named = [*(own.column for own in outcomes), spec.cluster, spec.period, spec.treatment, spec.person_time]
    named += [*(own.person_time for own in outcomes), *spec.covariates, *spec.text, *spec.baseline, *spec.strata]
    named += [*spec.by, *spec.describe, spec.time, spec.received, *(own.time for own in outcomes)]
    spelt = {str(name): str(frame.columns[found[0]]) for name in named if (found := places(frame, name))}
    labels = {column: given.get(column) or of_file.get(column) or column for column in spelt.values()}
    # Files often give one label to several columns, as to the items of a questionnaire.
    uses = Counter(labels.values())
    for column, label in labels.items():
        if uses[label] > 1 and not (column in given and column in columns) and label != column:
            labels[column] = f"{label} ({column})"

    labels |= {name: labels[column] for name, column in spelt.items() if labels[column] != column}
    labels |= {f"baseline {spelt[str(name)]}": f"baseline {labels[spelt[str(name)]]}" for name in spec.baseline}
    return {name: label for name, label in labels.items() if label != name}
