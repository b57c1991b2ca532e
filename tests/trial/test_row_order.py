import numpy as np
import pytest

import swtorch as sw
from swtorch.trial.roles.row_order import by_content
from swtorch.trial.trial import data_of


@pytest.mark.parametrize("rows", [1, 2, 5000, 100_000])
@pytest.mark.parametrize("continuous", [0, 1, 3])
def test_it_is_numpys_lexical_order(rows, continuous):
    rng = np.random.default_rng(0)
    cell, columns = rng.integers(5, size=rows), list(rng.integers(3, size=(4, rows)).astype(float))
    columns[continuous] = rng.normal(size=rows)
    columns[continuous][2500:] = columns[continuous][2500:].round(1)  # ties that the first rows do not show
    for column in columns:
        column[rng.random(rows) < 0.03] = np.nan
    assert by_content(cell, columns).tolist() == np.lexsort([*columns[::-1], cell]).tolist()
    some = np.arange(0, rows, 3)
    expected = some[np.lexsort([*(column[some] for column in columns[::-1]), cell[some]])]
    assert by_content(cell, columns, some).tolist() == expected.tolist()


@pytest.mark.parametrize("changes", [{"person_time": "time"}, {"baseline": "x1"}], ids=["person_time", "baseline"])
def test_sums_over_rows_do_not_depend_on_their_order(changes):
    frame = sw.simulation.Wedge(outcome="count", person_time=True).draw().frame
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "start": "start", **changes}
    shuffled = [sw.Trial(frame.sample(frac=1, random_state=seed), **roles) for seed in range(8)]
    assert len({data_of(trial).sample.digest for trial in shuffled}) == 1
