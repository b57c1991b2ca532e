"""Read a result file, and put its numbers into the words of a table's cells or of a sentence."""

import numpy as np
import pandas as pd
from common import RESULTS


def results(name):
    return pd.read_csv(RESULTS / f"{name}.csv")


def reruns(name):
    """The designs that were run again on new trials, if any."""
    return results(f"{name}_rerun") if (RESULTS / f"{name}_rerun.csv").exists() else results(name).iloc[:0]


def with_reruns(name):
    """Each design that was run again stands below its first run."""
    table, again = results(name), reruns(name)
    again.index = pd.Index(table["design"]).get_indexer(again["design"])
    return pd.concat([table, again.assign(design="The same, on new trials")]).sort_index(kind="stable")


def with_error(table, column, digits=3, scale=1):
    pairs = zip(table[column] * scale, table[f"{column}_mcse"] * scale, strict=True)
    return ["" if pd.isna(value) else f"{value:z.{digits}f} ({error:.{digits}f})" for value, error in pairs]


def trials(table):
    """Failed trials are named beside the count."""
    counts = table[["replicates", "failed"]].to_numpy()
    return [f"{total:,}" + (f" ({failed} failed)" if failed else "") for total, failed in counts]


def span(values, form=".2f"):
    """The least and the greatest of some numbers, or just one if they read the same."""
    values = np.asarray(values, dtype=float)
    low, high = format(np.nanmin(values), f"z{form}"), format(np.nanmax(values), f"z{form}")
    return low if low == high else f"{low} to {high}"


def percent(values, digits=1):
    """The same, of shares."""
    return span(values, f".{digits}%")


def link(title, name):
    return f"[{title}](../experiments/results/{name}.csv)"
