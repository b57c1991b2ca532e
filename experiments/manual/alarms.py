"""The manual's table of how often each warning fires."""

import pandas as pd

from manual.cells import results


def _percent(table):
    return 100 * table["warned"] / table["trials"]


def false_alarms():
    clean, faults = results("false_alarms"), results("detected_faults")
    by_kind = _percent(clean).groupby(clean["code"])
    table = pd.DataFrame(
        {
            "`Note.code`": faults["code"].map("`{}`".format),
            "Clean trials warned, %": faults["code"].map(by_kind.mean()).map("{:.2f}".format),
            "In the worst kind, %": faults["code"].map(by_kind.max()).map("{:.1f}".format),
        }
    )
    table[faults["code"].duplicated()] = ""
    return table.assign(Fault=faults["scenario"], **{"Found, %": _percent(faults).map("{:.0f}".format)})


def fit_alarms():
    clean = results("fit_alarms")
    by_kind = _percent(clean).groupby(clean["code"], sort=False)
    return {
        "`Note.code`": [f"`{code}`" for code in by_kind.mean().index],
        "Clean trials, %": by_kind.mean().map("{:.2f}".format).tolist(),
        "In the worst kind, %": by_kind.max().map("{:.1f}".format).tolist(),
    }


TABLES = {"false_alarms": false_alarms, "fit_alarms": fit_alarms}
