"""Which trials a study draws from a design. This must never change, or every published table would be redrawn."""

import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import joblib

from swtorch.simulation.paper import Paper
from swtorch.simulation.rollouts import Rollouts
from swtorch.simulation.wedge import Wedge

# The fields that always count. Any other counts only where it differs from its default, so that a generator can
# gain fields and still draw the same trials. Add nothing here.
_ALWAYS = {
    Paper: ("clusters", "effect", "version"),
    Wedge: (
        *("cell_sd", "cell_size", "cluster_sd", "clusters", "cohort", "decay", "effect", "fixed_cells", "outcome"),
        *("person_sd", "rising", "risk", "row_sd", "sequences", "shape", "size_effect", "size_spread", "strata"),
        "transition",
    ),
}


def stream(design: Any) -> int:
    """A number that sets a design's random draws apart from those of other designs."""
    if isinstance(design, Rollouts):  # other outcomes and covariates of the same clusters get the same roll-outs
        return 0
    return zlib.crc32(_spelled(design).encode())


def _spelled(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_spelled(value[key])}" for key in sorted(value, key=str)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_spelled, value)) + "]"
    if isinstance(value, PathLike) or (isinstance(value, str) and value.endswith(".toml")):
        return Path(value).read_text(encoding="utf-8-sig") if Path(value).is_file() else str(value)
    if isinstance(value, float):
        return repr(int(value) if value.is_integer() else float(value))
    if value is None or isinstance(value, str | int):
        return repr(value)
    if is_dataclass(value) and not isinstance(value, type):
        return _generator(value)
    try:
        return str(joblib.hash(value))
    except Exception:  # it cannot be pickled, as a lambda or a local class cannot
        return type(value).__qualname__


def _generator(design: Any) -> str:
    defaults = {item.name: item.default for item in fields(design)}
    values = {name: getattr(design, name) for name in defaults}
    kind = next((kind for kind in _ALWAYS if isinstance(design, kind)), None)
    if kind is None:
        return type(design).__name__ + _spelled(values)
    changed = [name for name in values if _spelled(values[name]) != _spelled(defaults[name])]
    return kind.__name__ + _spelled({name: values[name] for name in (*_ALWAYS[kind], *changed)})
