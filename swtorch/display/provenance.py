"""What is needed to repeat an analysis."""

import csv
import io
import json
import shlex
from pathlib import Path
from typing import Any

from swtorch._utils.settings import declared
from swtorch._utils.values import for_json
from swtorch.options import HOUSEKEEPING, Options, Randomizing
from swtorch.results.placebo import PlaceboRecord
from swtorch.results.record import ComparisonRecord
from swtorch.results.several import OutcomesRecord


def provenance(record: OutcomesRecord, flags: dict[str, Any]) -> list[tuple[str, str]]:
    """The command or the settings, the learners, the hashes and the versions, as labelled lines.

    `flags` are those with which `swtorch report` added a comparison or placebo roll-outs.
    """
    method, methods = record.first.method, {label: own.method for label, own in record.records.items()}
    options = {name: value for name, value in record.options.items() if name not in HOUSEKEEPING}
    options |= method.randomizing
    if "allocations" in flags:
        flags = flags | {"allocations": Path(flags["allocations"]).name}  # like every file, without its folder
    command = None if record.variants else _command(method.source, record.trial, options, flags)
    lines = [("Command", command) if command else ("Settings", as_json(for_json(record.trial | options | flags)))]
    lines += [("Variant", f"{own.name}: {as_json(own.changes)}") for own in record.variants]
    learners = (item for own in methods.values() for item in own.learners if item["settings"])
    lines += dict.fromkeys((f"Learner {item['name']}", as_json(item["settings"])) for item in learners)
    if method.seed is not None:
        lines.append(("Seed", str(method.seed)))
    if "sha256" in method.source:
        lines.append(("File", f"{method.source['file']}, SHA-256 {method.source['sha256']}"))
    for label, own in methods.items():
        lines.append(("Values analysed", f"{label}: " * record.are_several + f"SHA-256 {own.data_sha256}"))
    if method.prior:
        lines.append(("Prior", f"SHA-256 {method.prior['sha256']}"))
    if method.predictions_sha256:
        lines.append(("Predictions", f"SHA-256 {method.predictions_sha256}"))
    if method.device:
        networks = f"; networks on {method.training_device}, precision {method.precision}" if method.precision else ""
        lines.append(("Device", method.device + networks))
    return [*lines, ("Versions", ", ".join(f"{name} {version}" for name, version in method.versions.items()))]


def additions(comparison: ComparisonRecord | None, rollouts: PlaceboRecord | None) -> list[tuple[str, str]]:
    """What a sensitivity analysis and placebo roll-outs that were made in Python consisted of."""
    lines = []
    if comparison is not None:
        lists = {f"{name}s": comparison.table[name].unique().tolist() for name in ("learner", "correlation", "effect")}
        lines.append(("Sensitivity analysis", as_json(lists)))
    if rollouts is not None:
        settings = {"methods": rollouts.table["method"].tolist(), "draws": int(rollouts.table["draws"].max())}
        lines.append(("Placebo roll-outs", as_json(settings)))
    return lines


def as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _command(
    source: dict[str, Any], trial: dict[str, Any], options: dict[str, Any], flags: dict[str, Any]
) -> str | None:
    """The shell command that repeats the fit, if a command made it and flags can spell its options."""
    bases = options["correlation"]
    needs_a_plan = isinstance(bases, list) and (len(bases) == 1 or not all(isinstance(item, str) for item in bases))
    if isinstance(outcomes := trial["outcome"], list) and all(isinstance(own, dict) for own in outcomes):
        needs_a_plan |= any(len(own) > 1 for own in outcomes)
        trial = trial | {"outcome": [own["column"] for own in outcomes]}
    if "sha256" not in source or needs_a_plan or "methods" in flags:
        return None
    if "variable_labels" in trial:
        trial = trial | {"variable_labels": [f"{name}={label}" for name, label in trial["variable_labels"].items()]}
    defaults = {setting.name: setting.default for holder in (Options, Randomizing) for setting in declared(holder)}
    reading = {name: value for name, value in source.items() if name not in ("file", "sha256")}
    changed = {name: value for name, value in options.items() if name == "seed" or value != defaults[name]}
    words = ["swtorch", "report" if flags else "fit", source["file"]]
    for name, value in (reading | trial | changed | flags).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", _with_commas(value) if isinstance(value, list) else str(value)]
    return shlex.join(words)


def _with_commas(items: list[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(items)
    return line.getvalue()
