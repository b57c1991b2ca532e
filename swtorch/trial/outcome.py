"""One of a trial's outcomes, with what is its own."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from swtorch._utils.settings import as_tuple, check_names, declared, documenting, normalise, option
from swtorch.errors import DataError


@documenting()
@dataclass(frozen=True, repr=False)
class Outcome:
    """An item of `Trial(outcome=[...])`. What it leaves open comes from the trial, or from the options of the fit.

    Parameters
    ----------
    {settings}

    Examples
    --------
    >>> Outcome("died", label="Death by day 30", scale="ratio", primary=True)
    Outcome('died', label='Death by day 30', primary=True, scale='ratio')
    """

    column: Any = option(kind="name", help="Column of the outcome.")
    _: KW_ONLY
    label: str | None = option(None, help="What tables and reports call it.")
    primary: bool | None = option(
        None, kind="switch", help="Whether it is primary. Unless told, it is so only if no other is marked as primary."
    )
    scale: str | None = option(None, help="The scale of its effect, in place of that of the fit.")
    margin: float | None = option(None, kind="number", help="Its margin of non-inferiority, on that scale.")
    where: Any = option(
        (), kind="list", help="Conditions that a row must meet to be eligible for it, beside those of the trial."
    )
    event: Any = option((), kind="list", help="Its labels or codes that count as 1.")
    denominator: str | None = option(None, kind="name", help="Column that it is a count out of.")
    size: str | None = option(None, kind="name", help="Column of how many people it is a mean of.")
    person_time: str | None = option(None, kind="name", help="Column of the time in which its events were seen.")
    time: str | None = option(None, kind="name", help="Column of the time at which it happened, or follow-up ended.")
    competing: Any = option((), kind="list", help="Its labels for events that rule it out.")
    horizon: float | None = option(None, kind="number", help="Its horizon, in place of that of the fit.")
    order: Any = option((), kind="list", help="Its labels from lowest to highest, if it is ordinal.")

    def __post_init__(self) -> None:
        normalise(self)
        for name in ("where", "event", "competing", "order"):
            object.__setattr__(self, name, as_tuple(getattr(self, name)))
        if self.column is None or isinstance(self.column, list | Mapping | Outcome):
            raise DataError(f"An outcome needs the name of one column, not {self.column!r}.")

    def __repr__(self) -> str:
        _, *others = given_fields(self).items()
        return f"Outcome({', '.join([repr(self.column), *(f'{name}={value!r}' for name, value in others)])})"


def given_fields(outcome: Outcome) -> dict[str, Any]:
    """Those that were not left open, as in a plan's table."""
    fields = {setting.name: getattr(outcome, setting.name) for setting in declared(Outcome)}
    return {name: value for name, value in fields.items() if value not in (None, ())}


def as_outcome(item: Any) -> Outcome:
    """From a column's name, or from a plan's table."""
    if isinstance(item, Outcome):
        return item
    if not isinstance(item, Mapping):
        return Outcome(item)
    fields = {str(key).replace("-", "_"): value for key, value in item.items()}
    check_names(fields, [setting.name for setting in declared(Outcome)], "key of an outcome:")
    if "column" not in fields:
        raise DataError(f"Each outcome needs its column, as in column = 'died', but one has only {dict(item)!r}.")
    return Outcome(**fields)


def normalised(given: Any) -> Any:
    """The argument `outcome` as a column's name, an `Outcome`, or a tuple of several of those."""
    if isinstance(given, Mapping):
        return as_outcome(given)
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        return given
    if hasattr(given, "name") and hasattr(given, "iloc"):  # a column itself, which is refused with advice later
        return given
    items = tuple(as_outcome(item) if isinstance(item, Mapping) else item for item in as_tuple(given))
    if not items:
        raise DataError("outcome= must name at least one column.")
    return items[0] if len(items) == 1 and not isinstance(given, tuple) else items


def are_primary(outcomes: Iterable[Outcome]) -> list[bool]:
    """An outcome that is not marked is primary unless another is marked so."""
    marks = [outcome.primary for outcome in outcomes]
    return [not any(marks) if mark is None else mark for mark in marks]
