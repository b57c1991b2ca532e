"""A Monte Carlo study as a TOML file."""

import os
from dataclasses import fields
from itertools import product
from pathlib import Path
from typing import Any

from swtorch._utils.files import read_toml, resolve_learner
from swtorch._utils.settings import check_names
from swtorch.options import with_recipe
from swtorch.simulation.paper import Paper
from swtorch.simulation.wedge import Wedge

GENERATORS: dict[str, Any] = {"wedge": Wedge, "paper": Paper}
CROSSED = {"learners": "learner", "correlations": "correlation"}


def read_study(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `run_study` that a file describes; docs/simulation.md has its layout."""
    study = read_toml(path)
    check_names(study, ["replicates", "seed", "designs", "methods", *CROSSED], "key in a study:")
    lists = {key: study.pop(key) for key in CROSSED if key in study}
    for part in ("designs", "methods"):
        tables = study.setdefault(part, {})
        valid = isinstance(tables, dict) and all(isinstance(table, dict) for table in tables.values())
        if not valid or not (tables or (lists and part == "methods")):
            raise ValueError(f"A study needs its {part}, each as a table such as [{part}.first].")
    designs = {name: _design(name, **table) for name, table in study["designs"].items()}
    methods = named_methods(Path(path).parent, study["methods"], lists)
    return {"replicates": 100, **study, "designs": designs, "methods": methods}


def named_methods(folder: Path, tables: Any, lists: dict[str, Any] | None = None) -> dict[str, Any]:
    """The options of each method in a file's `methods` tables, after those that its top-level `lists` make."""
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise ValueError("Each method needs a table of its own, such as [methods.first].")
    methods: dict[str, Any] = {}
    unnamed = [("", lists)] if lists else []
    for name, table in [*unnamed, *tables.items()]:
        for label, options in _crossed(name, table):
            if label in methods:
                raise ValueError(f"Each method needs a name of its own, but two are called {label!r}.")
            methods[label] = with_recipe(resolve_learner(folder, options))
    return methods


def _design(name: str, /, generator: str = "wedge", **settings: Any) -> Any:
    check_names([str(generator)], list(GENERATORS), f"generator in design {name!r}:")
    check_names(settings, [item.name for item in fields(GENERATORS[generator])], f"key in design {name!r}:")
    return GENERATORS[generator](**settings)


def _crossed(name: str, table: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """A named method for each of the table's `learners` with each of its `correlations`."""
    keys = [key for key in CROSSED if key in table]
    for key in keys:
        if not isinstance(table[key], list) or not table[key]:
            raise ValueError(f"{key} must be a list with at least one item, not {table[key]!r}.")
        if CROSSED[key] in table:
            raise ValueError(f"Give {CROSSED[key]} or {key}, but method {name!r} has both.")
    shared, methods = {key: value for key, value in table.items() if key not in keys}, []
    for items in product(*(table[key] for key in keys)):
        words = [" + ".join(map(str, item)) if isinstance(item, list) else str(item) for item in items]
        own = {CROSSED[key]: item for key, item in zip(keys, items, strict=True)}
        methods.append((", ".join(filter(None, [name, *words])), shared | own))
    return methods
