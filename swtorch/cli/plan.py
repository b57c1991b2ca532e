"""An analysis, as a plan file and the flags together describe it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from swtorch._utils.files import FILE_KEYS, check_outputs, files_named, read_toml, resolve_learner
from swtorch._utils.settings import among, check_names, declared
from swtorch.cli.overriding import outcome_tables, overridden, without_own
from swtorch.io.parquet import find_parts
from swtorch.io.read import read_file
from swtorch.io.reading import Reading
from swtorch.notes import raise_warnings, warning, warnings_sent_to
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
    tables: tuple[dict[str, Any], ...] = ()  # of the plan's outcomes, also of those that a flag leaves out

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
        from swtorch.analysis.refusals import validate_options

        validate_options(Options(**self.options))
        Randomizing(**self.randomizing)
        Redrawing(**among(Redrawing, self.settings))
        reading = Reading(**among(Reading, self.settings))
        return read_file(self.file, reading, hashed=True, choose=partial(needed_columns, self.settings))

    def trial(self) -> Trial:
        """The file as a trial."""
        return Trial(self.table(), **among(Spec, self.settings))

    @property
    def variants(self) -> dict[str, "Plan"]:
        """Each is this plan with some settings changed. An empty text or list does without one."""
        found = {}
        for name, changes in self.settings.get("variants", {}).items():
            settings = overridden(self.settings, self.tables, changes)
            del settings["variants"]
            if "margin" not in changes and settings.get("scale", Options.scale) != self.options.get(
                "scale", Options.scale
            ):
                settings.pop("margin", None)
            settings = {key: value for key, value in settings.items() if key not in changes or value not in ("", [])}
            with naming_variant(name):
                found[name] = Plan(settings.pop("file", self.file), _complete(settings), self.inputs)
        return found


@contextmanager
def naming_variant(name: str) -> Iterator[None]:
    """Say which variant an error is about. Its warnings wait for its result, which has those that are new."""
    try:
        with warnings_sent_to(lambda note: None):
            yield
    except ValueError as error:
        raise ValueError(f"In the variant {name!r}: {error}") from error


def make_plan(file: Path | None, config: Path | None, as_published: bool, flags: dict[str, Any]) -> Plan:
    """The flags override the paper's recipe, and that the plan file."""
    settings = _read_plan(config) if config else {}
    inputs = [*([config] if config else []), *files_named(settings), *files_named(flags)]
    planned_file = settings.pop("file", None)
    file = file or planned_file
    if as_published:
        settings = _as_published(settings, flags)
    tables = [without_own(own, flags) for own in outcome_tables(settings.get("outcome"))]
    settings = overridden(settings, tables, flags)
    if file is None:
        raise ValueError("Name the data file, after the command or as file = ... in the plan.")
    return Plan(file, _complete(settings), (file, *inputs), tuple(tables))


def _complete(settings: dict[str, Any]) -> dict[str, Any]:
    if absent := [name for name, setting in SETTINGS.items() if setting.default is MISSING and name not in settings]:
        wanted = " and ".join(f"--{name}" for name in absent)
        raise ValueError(f"Name the {' and '.join(absent)} column with {wanted}, or in the plan.")
    return settings


def read_settings(path: Path, known: list[str]) -> dict[str, Any]:
    """The keys of a TOML file. Paths in it are relative to it."""
    return _resolved(read_toml(path), known, path.name, path.parent)


def _resolved(table: dict[str, Any], known: list[str], where: str, folder: Path) -> dict[str, Any]:
    settings = {key.replace("-", "_"): value for key, value in table.items()}
    check_names(settings, known, f"key in {where}:")
    for key in settings.keys() & {*FILE_KEYS, "cache"}:
        settings[key] = settings[key] and folder / str(settings[key])
    return resolve_learner(folder, settings)


def _read_variants(tables: Any, folder: Path) -> dict[str, dict[str, Any]]:
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise ValueError('Each variant needs a table under its name, such as [variants."Without covariates"].')
    known = [
        "file",
        "as_published",
        *(setting.name for holder in (*SHARED, Randomizing) for setting in declared(holder)),
    ]
    if empty := [name for name, table in tables.items() if not table]:
        raise ValueError(f"The variant {empty[0]!r} changes nothing. Give it the keys that differ from the plan's.")
    for name, table in tables.items():
        if table.get("as_published", table.get("as-published")) is False:
            raise ValueError(f"The variant {name!r} cannot undo as_published. Give it the options themselves.")
    return {
        name: with_recipe(_resolved(table, known, f"the variant {name!r}", folder)) for name, table in tables.items()
    }


def _read_plan(path: Path) -> dict[str, Any]:
    settings = read_settings(path, ["file", "as_published", "methods", "variants", *SETTINGS])
    if "variants" in settings:
        settings["variants"] = _read_variants(settings["variants"], path.parent)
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
