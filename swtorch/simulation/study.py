"""A Monte Carlo study as a TOML file, and its summary as text."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from swtorch.files import beside, read_toml
from swtorch.options import AS_PUBLISHED, check_names
from swtorch.results import text
from swtorch.simulation.paper import Paper
from swtorch.simulation.wedge import Wedge

GENERATORS: dict[str, Any] = {"wedge": Wedge, "paper": Paper}


def read_study(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `run_study` that a file describes; docs/simulation.md has its layout."""
    study = read_toml(path)
    check_names(study, ["replicates", "seed", "designs", "methods"], "key in a study:")
    for part in ("designs", "methods"):
        tables = study.get(part)
        if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
            raise ValueError(f"A study needs its {part}, each as a table such as [{part}.first].")
    designs = {name: _design(name, **table) for name, table in study["designs"].items()}
    methods = {name: _method(Path(path).parent, **table) for name, table in study["methods"].items()}
    return {"replicates": 100, **study, "designs": designs, "methods": methods}


def _design(name: str, /, generator: str = "wedge", **settings: Any) -> Any:
    check_names({generator: None}, list(GENERATORS), f"generator in design {name!r}:")
    check_names(settings, [item.name for item in fields(GENERATORS[generator])], f"key in design {name!r}:")
    return GENERATORS[generator](**settings)


def _method(folder: Path, /, as_published: bool = False, **options: Any) -> dict[str, Any]:
    if "learner" in options:
        options["learner"] = beside(folder, options["learner"])
    return {**(AS_PUBLISHED if as_published else {}), **options}


def describe(summary: pd.DataFrame) -> str:
    rows = [["Design", "Method", "Trials", "Failed", "Bias", "SD", "Mean SE", "Coverage"]]
    for row in summary.to_dict("records"):
        scales = {"bias": row["sd"], "sd": row["sd"], "mean_se": row["sd"], "coverage": 0.1}
        cells = [
            f"{text.number(row[key], scale)} ({text.number(row[key + '_mcse'], scale)})"
            for key, scale in scales.items()
        ]
        rows.append([row["design"], row["method"], str(row["replicates"]), str(row["failed"]), *cells])
    failures = [f"{row.design}, {row.method}: {row.error}" for row in summary[summary["failed"] > 0].itertuples()]
    return "\n".join([*text.columns(rows, left=2), "", "Monte Carlo errors are in brackets.", *text.bullets(failures)])
