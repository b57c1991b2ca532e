"""torch, imported when it is first used. That takes seconds, and `swtorch check` or loading a result has no use for it.

A module that takes its names from here needs `from __future__ import annotations`, so that none is evaluated.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from swtorch._utils.environment import same_environment

__all__ = ["Tensor", "torch"]

if TYPE_CHECKING:
    import torch
    from torch import Tensor
else:

    class _Deferred:
        def __getattr__(self, name: str) -> Any:
            if name.startswith("__"):  # as doctest and pickle ask of anything
                raise AttributeError(name)
            with same_environment():
                value = getattr(import_module("torch"), name)
            setattr(self, name, value)
            return value

    torch, Tensor = _Deferred(), Any
