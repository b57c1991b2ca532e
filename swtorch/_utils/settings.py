"""Declare a setting once, as a dataclass field. Its checks, flag, plan key and documentation follow from that."""

import functools
import inspect
import math
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np

from swtorch._utils.words import suggest

Kind = Literal["text", "name", "list", "integer", "number", "switch"]
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Documented = TypeVar("Documented", bound=Callable[..., Any])

USUAL_LEVEL = 0.95  # of confidence

_TYPES = {"text": "str", "name": "str", "list": "value or list", "integer": "int", "number": "float", "switch": "bool"}


@dataclass(frozen=True)
class Setting:
    """What a setting means, and which values it takes."""

    name: str
    default: Any = field(default_factory=lambda: MISSING)
    help: str = ""
    kind: Kind = "text"  # a "name" is text or a number, and its holder checks it, as it does a "list"
    choices: Collection[Any] = ()  # all that text may be; for other kinds, what is allowed besides
    minimum: float | None = None
    maximum: float | None = None
    group: str = ""  # the heading of its flag in --help
    takes: str = ""  # its type in a docstring, if the kind does not say it all
    advanced: bool = False  # few people need it, so its flag is listed by --help-all and not by --help

    def clean(self, given: Any) -> Any:
        """The value as a built-in type. One that is not allowed raises a ValueError."""
        value = device_name(given) if self.name == "device" else builtin(given)
        if value is None and self.default is None:
            return None
        if isinstance(value, str | int) and not isinstance(value, bool) and value in self.choices:
            return value
        if not self._is_of_kind(value):
            raise ValueError(f"{self.name} must be {' or '.join(self._allowed())}, not {given!r}.")
        if self.maximum is not None and value > self.maximum:
            raise ValueError(f"{self.name} may be at most {self.maximum:,}, not {value:,}.")
        return value

    def _is_of_kind(self, value: Any) -> bool:
        if self.kind == "switch":
            return isinstance(value, bool)
        if self.kind == "text":
            return isinstance(value, str) and not self.choices
        if self.kind in ("name", "list"):
            return True
        whole = isinstance(value, int) and not isinstance(value, bool)
        fraction = self.kind == "number" and isinstance(value, float) and math.isfinite(value)
        return (whole or fraction) and (self.minimum is None or value >= self.minimum)

    def _allowed(self) -> list[str]:
        choices = [repr(choice) for choice in self.choices]
        if self.kind == "switch":
            return ["True", "False", *choices]
        if self.kind == "text":
            return choices or ["text"]
        noun = "a whole number" if self.kind == "integer" else "a number"
        return [noun if self.minimum is None else f"{noun} of at least {self.minimum}", *choices]


def option(
    default: Any = MISSING,
    *,
    help: str,
    kind: Kind = "text",
    choices: Collection[Any] = (),
    minimum: float | None = None,
    maximum: float | None = None,
    group: str = "",
    takes: str = "",
    advanced: bool = False,
) -> Any:
    """A dataclass field that is a setting. `Setting` explains the arguments."""
    rules = {"help": help, "kind": kind, "choices": choices, "minimum": minimum, "maximum": maximum}
    display = {"group": group, "takes": takes, "advanced": advanced}
    return field(default=default, metadata={"setting": rules | display})


@functools.cache
def declared(holder: type) -> tuple[Setting, ...]:
    """The settings among the fields of a dataclass."""
    marked = [item for item in fields(holder) if "setting" in item.metadata]
    return tuple(Setting(item.name, item.default, **item.metadata["setting"]) for item in marked)


def builtin(value: Any) -> Any:
    """A numpy scalar, an array without dimensions or a torch device, as Python's own type. Others stay as they are."""
    if (type(value).__module__, type(value).__name__) == ("torch", "device"):
        return str(value) if value.type == "cuda" else value.type
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def as_tuple(value: Any) -> tuple[Any, ...]:
    """The items of a setting that may be one value or several."""
    if value is None:
        return ()
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(builtin(item) for item in value) if several else (value,)


def checked_level(level: float) -> float:
    """A confidence level as a built-in float."""
    value = builtin(level)
    if not isinstance(value, float) or not 0 < value < 1:
        raise ValueError(f"level must lie between 0 and 1, as in 0.95, not {level!r}.")
    return value


def device_name(given: Any) -> Any:
    """A device, or a list of them, as text with commas. Anything else stays as it is, to be refused."""
    names = [builtin(own) for own in (given if isinstance(given, list | tuple) else [given])]
    return ",".join(names).replace(" ", "") if names and all(isinstance(own, str) for own in names) else given


def normalise(holder: Any) -> None:
    """Check each setting of a dataclass instance, and store it as a built-in type."""
    for setting in declared(holder.__class__):
        object.__setattr__(holder, setting.name, setting.clean(getattr(holder, setting.name)))


def check_names(given: Iterable[str], known: Collection[str], what: str) -> None:
    """Refuse a name that is not known, and offer the closest ones that are."""
    for name in given:
        if name not in known:
            raise ValueError(f"Unknown {what} {name!r}. {suggest(name, known)}")


def suggesting(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Answer a mistyped keyword with the closest real ones, as a plan's keys are answered."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        check_names(keywords, known, "option")
        return function(*arguments, **keywords)

    return checked


def documenting(*holders: type, defaults: bool = True) -> Callable[[Documented], Documented]:
    """Put an entry for each setting of the holders, or of the decorated class, at `{settings}` in the docstring."""

    def decorate(target: Documented) -> Documented:
        sources: Any = holders or [target]
        entries = "\n".join(_entry(setting, defaults) for source in sources for setting in declared(source))
        if target.__doc__:  # python -OO strips docstrings
            target.__doc__ = inspect.cleandoc(target.__doc__).replace("{settings}", entries)
        return target

    return decorate


def _entry(setting: Setting, with_default: bool) -> str:
    """A parameter in numpydoc's layout."""
    choices = [repr(choice) for choice in setting.choices]
    if setting.kind == "text" and choices:
        kind = "{" + ", ".join(choices) + "}"
    else:
        kind = " or ".join([setting.takes or _TYPES[setting.kind], *choices])
    if setting.default is not MISSING:
        shown = with_default and setting.default not in (None, ())
        kind += f", default {setting.default!r}" if shown else ", optional"
    meaning = textwrap.fill(setting.help, 100, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
    return f"{setting.name} : {kind}\n{meaning}"


def among(holder: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values whose names are settings of `holder`."""
    return {setting.name: values[setting.name] for setting in declared(holder) if setting.name in values}
