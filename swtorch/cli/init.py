"""The command that writes a plan to start from."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer
from pandas.api import types

from swtorch._utils import values
from swtorch._utils.files import atomic, check_new
from swtorch._utils.settings import declared
from swtorch._utils.words import count, listing, printable
from swtorch.cli.flags import OUTPUT
from swtorch.errors import DataError
from swtorch.io.read import read_file
from swtorch.io.reading import Reading
from swtorch.trial.proposals.choice import Proposal, propose
from swtorch.trial.proposals.columns import kind_of
from swtorch.trial.reading import parse
from swtorch.trial.reading.unstructured import holds_vectors
from swtorch.trial.spec import Spec
from swtorch.trial.tidying.schedule import read_schedule

HELP = {setting.name: setting.help for holder in (Spec, Reading) for setting in declared(holder)}
REQUIRED = ("outcome", "cluster", "period")
OPTIONAL = {
    "covariates": [],
    "categorical": [],
    "strata": [],
    "missing": [-99],
    "event": ["Dead"],
    "denominator": "",
    "partial": "drop",
    "where": ["age>=18"],
}
FEW_VALUES = 6
MANY_VALUES = 5000  # the kind of a text column with more is judged by its first rows
GUESS = "A guess: check it."


def _text(name: str) -> Any:
    return typer.Option(help=HELP[name], metavar="TEXT")


def init(
    file: Annotated[Path, typer.Argument(help="The trial's data.", metavar="FILE")],
    output: Annotated[
        Path, typer.Option("--output", "--out", "-o", help="The plan to write.", rich_help_panel=OUTPUT)
    ] = Path("plan.toml"),
    sheet: Annotated[str | None, _text("sheet")] = None,
    encoding: Annotated[str | None, _text("encoding")] = None,
    decimal: Annotated[str | None, _text("decimal")] = None,
    schedule: Annotated[Path | None, typer.Option(help="A file with a row for each cluster, and its start.")] = None,
    schedule_sheet: Annotated[str | None, _text("schedule_sheet")] = None,
) -> None:
    """Write a commented plan that lists a file's columns, and guesses their roles where there is little doubt."""
    folder = check_new(output).parent
    if schedule_sheet is not None:
        schedule = schedule or file
    frame = read_file(file, Reading(sheet=sheet, encoding=encoding, decimal=decimal))
    table = None if schedule is None else read_schedule(schedule, schedule_sheet)
    proposal = propose(frame, table)
    sources = {"file": _relative(file, folder), "sheet": sheet, "encoding": encoding, "decimal": decimal}
    sources |= {"schedule": _relative(schedule, folder) if schedule else None, "schedule_sheet": schedule_sheet}
    lines = [
        "# An analysis plan for swtorch. A line that begins with # has no effect: remove the # to use it.",
        f"# Then run: swtorch check --config {printable(output.name)}",
        "",
        *(_setting(key, value) for key, value in sources.items() if value is not None),
        *_columns(frame, "The file"),
        *([] if table is None else _columns(table, "The schedule")),
        *_roles(proposal, has_schedule=table is not None),
        *(line for key, example in OPTIONAL.items() for line in _entry(key, example, used=False)),
        "",
        "# The effect, such as constant or duration. swtorch fit --help-all lists the other keys.",
        '# effect = "constant"',
    ]
    with atomic(check_new(output)) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(_outlook(proposal, output))


def _relative(path: Path, folder: Path) -> str:
    """Paths in a plan are relative to the plan."""
    whole = path.expanduser().resolve()
    return (Path(os.path.relpath(whole, folder)) if whole.anchor == folder.anchor else whole).as_posix()


def _setting(key: str, value: Any) -> str:
    """JSON's strings and lists are TOML's too, but for one control character."""
    return f"{key} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", "\\u007f")


def _entry(key: str, value: Any, used: bool, remark: str = "") -> list[str]:
    return ["", f"# {HELP[key]} {remark}".strip(), _setting(key, value) if used else f"# {_setting(key, value)}"]


def _columns(frame: pd.DataFrame, title: str) -> list[str]:
    width = min(max(len(printable(str(name))) for name in frame.columns), 30)
    lines = (f"#   {printable(str(name)):{width}}  {printable(_describe(column))}" for name, column in frame.items())
    return ["", f"# {title} has {count(len(frame), 'row')} of these columns:", *lines]


def _describe(column: pd.Series) -> str:
    """A plan is passed around, so it shows a column's labels only if they are few and repeated."""
    if holds_vectors(column):
        return "lists, which can be a covariate if they are vectors of numbers"
    if types.is_any_real_numeric_dtype(column) and column.nunique() > FEW_VALUES:  # spelling out each value is slow
        numbers = parse.lenient_numbers(column)[0]
        return f"number, {np.nanmin(numbers):.6g} to {np.nanmax(numbers):.6g}{_missing(int(np.isnan(numbers).sum()))}"
    if isinstance(column.dtype, pd.StringDtype) and (n_values := column.nunique()) > MANY_VALUES:
        kind = kind_of(column.dropna().iloc[:MANY_VALUES])
        return f"{kind}, {count(n_values, 'value')}{_missing(int(column.isna().sum()))}"
    try:
        place, labels = parse.labels(column)
    except DataError:
        return "nested values, which cannot be used"
    kind = kind_of(column)
    n_missing = (place < 0).sum()
    missing = _missing(n_missing)
    if kind == "number" and len(labels) > FEW_VALUES:
        low, high = (values.number(labels[end]) for end in (0, -1))
        return f"number, {low:.6g} to {high:.6g}{missing}"
    most_shown = min(FEW_VALUES, (len(place) - n_missing) / 2)
    shown = f": {listing(labels)}" if 0 < len(labels) <= most_shown else ""
    return f"{kind}, {count(len(labels), 'value')}{shown}{missing}"


def _missing(n_missing: int) -> str:
    return f", {n_missing:,} missing" if n_missing else ""


def _roles(proposal: Proposal, has_schedule: bool) -> list[str]:
    lines = []
    mentioned = proposal.guesses.keys() | proposal.candidates.keys()
    timing = [role for role in ("start", "treatment") if role in mentioned] or ["start", "treatment"]
    for role in (*REQUIRED, *timing, "individual"):
        if role in proposal.guesses:
            lines += _entry(role, proposal.guesses[role], used=True, remark=GUESS)
        elif role in proposal.candidates:
            lines += _entry(role, "", used=False, remark=f"Perhaps {printable(listing(proposal.candidates[role]))}.")
        else:
            lines += _entry(role, "", used=False)
    if proposal.treated is not None:
        lines += _entry(
            "treated", proposal.treated, used=bool(proposal.treated), remark=GUESS if proposal.treated else ""
        )
    if proposal.transition:
        lines += _entry("transition", proposal.transition, used=True, remark=GUESS)
    if not has_schedule:
        lines += _entry("schedule", "schedule.csv", used=False)
    remark = "These dates need it." if proposal.has_daily_dates else ""
    return lines + _entry("period_length", "month", used=False, remark=remark)


def _outlook(proposal: Proposal, output: Path) -> str:
    """What was guessed, and what is left to say."""
    guesses = proposal.guesses
    left = [role for role in REQUIRED if role not in guesses]
    if "start" not in guesses and "treatment" not in guesses:
        left.append("start or treatment (or give --schedule)")
    if proposal.treated == []:
        left.append("treated")
    if proposal.has_daily_dates:
        left.append("period_length")
    if proposal.treatment_stops:
        left.append("where or switching (treatment stops: pick the rows of one roll-out, or allow that)")
    labels = {"treated": proposal.treated, "transition": proposal.transition}
    guessed = [f"{role} = {name!r}" for role, name in guesses.items()]
    guessed += [f"{key} = {listing(found)}" for key, found in labels.items() if found]
    lines = [
        f"Wrote {output}",
        f"Guessed, for you to check: {', '.join(guessed)}." if guessed else "No role could be guessed.",
        *(f"Left open: {role}, perhaps {listing(names)}." for role, names in proposal.candidates.items()),
        f"Still to fill in: {', '.join([*left, 'any covariates'])}.",
        f"Then run: swtorch check --config {output}",
    ]
    return "\n".join(map(printable, lines))
