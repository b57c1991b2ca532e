"""Write the simulated cohorts that cohorts.R fits, as CSV on standard output."""

import sys

import pandas as pd

from swtorch.simulation import Wedge


def cohorts():
    """A closed cohort of unequal clusters; the same with strata and missing cells; and an open one."""
    design = Wedge(clusters=12, sequences=4, cohort=True, cell_size=8, cell_sd=0.3, cluster_sd=0.6, shape="noise")
    closed = design.draw(1).frame[["cluster", "period", "individual", "start", "stratum", "y"]]
    gaps = closed.assign(stratum=closed["cluster"] % 2).query("(cluster + 2 * period) % 7 != 0")
    return {"closed": closed, "gaps": gaps, "open": closed.query("(individual + period) % 5 < 3")}


if __name__ == "__main__":
    pd.concat(cohorts(), names=["case"]).reset_index("case").to_csv(sys.stdout, index=False)
