"""An analysis, as a plan file and the flags together describe it."""

from dataclasses import MISSING, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from swtorch._utils.files import FILE_KEYS, check_outputs, files_named, read_toml, resolve_learner
from swtorch._utils.settings import among, check_names, declared
from swtorch.io.parquet import find_parts
from swtorch.io.read import read_file
from swtorch.io.reading import Reading
from swtorch.notes import raise_warnings, warning
from swtorch.options import AS_PUBLISHED, Options, Randomizing, Redrawing, with_recipe
from swtorch.trial.needed import needed_columns
from swtorch.trial.spec import Spec
from swtorch.trial.trial import Trial

SHARED = (Spec, Reading, Options)  # the settings that every command takes
SETTINGS = {setting.name: setting for holder in (*SHARED, Randomizing, Redrawing) for setting in declared(holder)}


@dataclass(frozen=True)
class Plan:
    """A data file, and the settings that were given."""

    file: Path
    settings: dict[str, Any]
    inputs: tuple[Path, ...]  # the plan itself, and every file that it or a flag names

    def check_outputs(self, *paths: Path | None, learners: list[str] | None = None) -> None:
        """Refuse outputs that cannot be written, or that would replace an input or a recipe among `learners`."""
        parts = find_parts(self.file.expanduser()) if any(paths) and not self.file.is_file() else None
        check_outputs([*self.inputs, *(parts.files if parts else ()), *files_named({"learner": learners})], *paths)

    @property
    def options(self) -> dict[str, Any]:
        """Those that `fit` takes."""
        return among(Options, self.settings)

    @property
    def randomizing(self) -> dict[str, Any]:
        """Those of the randomization test, which `fit` takes too."""
        return among(Randomizing, self.settings)

    @property
    def redrawing(self) -> dict[str, Any]:
        """Those that only `placebo` takes."""
        settings = among(Redrawing, self.settings)
        return settings | {key: self.settings[key] for key in ("allocations", "methods") if key in self.settings}

    def table(self) -> pd.DataFrame:
        """Read the file. A typing error in the options does not wait for that."""
        from swtorch.analysis.specification import validate_options

        validate_options(Options(**self.options))
        Randomizing(**self.randomizing)
        Redrawing(**among(Redrawing, self.settings))
        reading = Reading(**among(Reading, self.settings))
        return read_file(self.file, reading, hashed=True, choose=partial(needed_columns, self.settings))

    def trial(self) -> Trial:
        """The file as a trial."""
        return Trial(self.table(), **among(Spec, self.settings))


def make_plan(file: Path | None, config: Path | None, as_published: bool, flags: dict[str, Any]) -> Plan:
    """The flags override the paper's recipe, and that the plan file."""
    settings = _read_plan(config) if config else {}
    inputs = [*([config] if config else []), *files_named(settings), *files_named(flags)]
    file = file or settings.pop("file", None)
    if as_published:
        settings = _as_published(settings, flags)
    settings |= flags
    if file is None:
        raise ValueError("Name the data file, after the command or as file = ... in the plan.")
    if absent := [name for name, setting in SETTINGS.items() if setting.default is MISSING and name not in settings]:
        wanted = " and ".join(f"--{name}" for name in absent)
        raise ValueError(f"Name the {' and '.join(absent)} column with {wanted}, or in the plan.")
    return Plan(file, settings, (file, *inputs))


def read_settings(path: Path, known: list[str]) -> dict[str, Any]:
    """The keys of a TOML file. Paths in it are relative to it."""
    settings = {key.replace("-", "_"): value for key, value in read_toml(path).items()}
    check_names(settings, known, f"key in {path.name}:")
    for key in settings.keys() & {*FILE_KEYS, "cache"}:
        settings[key] = path.parent / str(settings[key])
    return resolve_learner(path.parent, settings)


def _read_plan(path: Path) -> dict[str, Any]:
    settings = read_settings(path, ["file", "as_published", "methods", *SETTINGS])
    if "methods" in settings:
        from swtorch.simulation.study import named_methods

        settings["methods"] = named_methods(path.parent, settings["methods"])
    return with_recipe(settings)


def _as_published(planned: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """The recipe is a method, so it replaces a plan's method aloud, and leaves alone the plan's question."""
    estimand = planned.get("estimand", AS_PUBLISHED["estimand"])
    differing = [name for name, value in AS_PUBLISHED.items() if planned.get(name, value) != value]
    notes = []
    if "estimand" in differing and "estimand" not in flags:
        message = f"--as-published keeps the plan's estimand {estimand!r}, where the paper has 'cluster'."
        notes.append(warning("plan_estimand", message))
    if replaced := [name for name in differing if name != "estimand" and name not in flags]:
        changes = ", ".join(f"{name} ({planned[name]!r} by {AS_PUBLISHED[name]!r})" for name in replaced)
        notes.append(warning("plan_replaced", f"--as-published replaces the plan's {changes}."))
    raise_warnings(notes)
    return {**planned, **AS_PUBLISHED, "estimand": estimand}
