"""Read a result file, and put its numbers into the words of a table's cells."""

import pandas as pd
from common import RESULTS


def results(name):
    return pd.read_csv(RESULTS / f"{name}.csv")


def with_reruns(name):
    """Each design that was run again, on more trials, stands below its first run."""
    table = results(name)
    if not (RESULTS / f"{name}_rerun.csv").exists():
        return table
    again = results(f"{name}_rerun")
    again.index = pd.Index(table["design"]).get_indexer(again["design"])
    return pd.concat([table, again.assign(design="The same, on new trials")]).sort_index(kind="stable")


def with_error(table, column, digits=3, scale=1):
    pairs = zip(table[column] * scale, table[f"{column}_mcse"] * scale, strict=True)
    return ["" if pd.isna(value) else f"{value:z.{digits}f} ({error:.{digits}f})" for value, error in pairs]


def trials(table):
    """Failed trials are named beside the count."""
    counts = table[["replicates", "failed"]].to_numpy()
    return [f"{total:,}" + (f" ({failed} failed)" if failed else "") for total, failed in counts]
