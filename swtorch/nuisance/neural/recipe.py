"""The settings of the neural learner."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field, fields, replace
from typing import Any

from swtorch._utils.deferred import torch
from swtorch._utils.settings import declared, normalise, option
from swtorch._utils.values import for_json

AUTO = ("auto",)


@dataclass(kw_only=True, eq=False, repr=False)
class Recipe:
    """How the networks are built and trained. The maximums only stop what would fill memory or never end."""

    width: int | str = option(
        "auto", kind="integer", minimum=1, maximum=10_000, choices=AUTO, help="Units in each hidden layer."
    )
    depth: int = option(2, kind="integer", minimum=1, maximum=100, help="Hidden layers.")
    bins: int | str = option(
        "auto", kind="integer", minimum=0, maximum=10_000, choices=AUTO, help="Linear pieces per continuous covariate."
    )
    jumps: int = option(2, kind="integer", minimum=0, help="Pieces that are moved to where the outcome jumps.")
    products: bool | str = option(
        "auto",
        kind="switch",
        choices=AUTO,
        help="Gate half the first layer and add squared tails, which extrapolate. Auto is on from 300 clusters.",
    )
    sparsity: float = option(
        0.5, kind="number", minimum=0, help="Evidence, in standard errors, that an input needs to be used."
    )
    linear_start: bool = option(True, kind="switch", help="Learn what a ridge regression leaves over.")
    learned_summaries: int = option(
        0, kind="integer", minimum=0, maximum=1_000, help="Cluster summaries to learn from its people (deep sets)."
    )
    members: int | str = option(
        "auto", kind="integer", minimum=1, maximum=1_000, choices=AUTO, help="Networks averaged in each fold."
    )
    steps: int | str = option(
        "auto", kind="integer", minimum=1, maximum=100_000_000, choices=AUTO, help="Most training steps."
    )
    batch_size: int | str = option(
        "auto", kind="integer", minimum=1, maximum=10_000_000, choices=AUTO, help="Rows in each network's step."
    )
    learning_rate: float = option(0.025, kind="number", minimum=0, help="Adam's peak step size.")
    patience: int | str = option(
        "auto", kind="integer", minimum=1, choices=AUTO, help="Steps without progress before a network stops."
    )
    pool_periods: bool = option(
        True, kind="switch", help="False gives each period its own networks, whatever the fit's option."
    )
    precision: str = option(
        "auto",
        choices=("auto", "32", "bf16"),
        help="Of training; auto is bf16 for the built-in network on CUDA, else 32.",
    )
    stream: bool | str = option(
        "auto", kind="switch", choices=AUTO, help="Keep the rows on the host, and send batches to the device."
    )
    encoder: Any = option(
        None,
        kind="name",
        takes="str or path",
        help="A pretrained text encoder, by its name on the Hugging Face hub or its folder. It joins the n-grams.",
    )
    # Python objects, which a TOML recipe cannot hold.
    network: Any = field(default=None)
    callbacks: Any = field(default=None)
    logger: Any = field(default=None)

    def __post_init__(self) -> None:
        normalise(self)
        if not isinstance(self.encoder, str | os.PathLike | None) or self.encoder == "":
            raise ValueError(f"encoder must be a model's name on the hub, or its folder, not {self.encoder!r}.")
        self.encoder = self.encoder and os.fspath(self.encoder)
        if self.network is not None and isinstance(self.network, torch.nn.Module):
            name = type(self.network).__name__
            raise ValueError(
                f"network must be a class or a function, and not an instance, since each fold needs its own copies. "
                f"Pass network={name}, or network=lambda n_inputs, n_periods: {name}(...)."
            )
        if self.network is not None and not callable(self.network):
            raise ValueError(f"network must make a torch module from (n_inputs, n_periods), not be {self.network!r}.")


def checked(settings: Recipe) -> Recipe:
    """A checked copy, which later changes to the user's own object do not reach."""
    return Recipe(**{item.name: getattr(settings, item.name) for item in fields(Recipe)})


def settled(
    recipe: Recipe, rows: float, continuous: int, clusters: int, on_gpu: bool = False, outcomes: int = 1
) -> Recipe:
    """With each "auto" scaled to a network's training rows, continuous covariates, clusters and outcomes."""
    size = math.log10(max(rows, 1000) / 1000)  # 0 up to a thousand rows, 3 at a million
    steps = recipe.steps if isinstance(recipe.steps, int) else 25 * round(min(8 * 1.8**size, 16))
    automatic: dict[str, Any] = {
        "width": max(32, 2 * outcomes),
        "bins": max(4, min(16, 256 // max(continuous, 1))),
        "products": clusters >= 300,
        "members": 4 if size < 2 else 1,
        "steps": steps,
        "batch_size": 128 * 2 ** int(min(max(size - 0.5, 0), 2)),
        "patience": max(200, steps),
    }
    if on_gpu and size >= 2:  # a GPU's step of this size takes no longer than to launch, and the rows repay it
        automatic |= {"width": 64, "members": 4, "batch_size": 2048}
    elif outcomes > 1 and 0.5 <= size < 2:  # to each outcome the others are noise, which a larger batch averages out
        automatic |= {"members": 2, "batch_size": 2 * automatic["batch_size"]}
    return replace(recipe, **{name: value for name, value in automatic.items() if getattr(recipe, name) == "auto"})


def for_own_training(recipe: Recipe, rows: float, stops_early: bool) -> Recipe:
    """For a module that trains itself. It has no regression to start from, and usually a small learning rate."""
    steps = recipe.steps if isinstance(recipe.steps, int) else 1000 * round(min(max(rows / 20_000, 1), 5))
    # Where the user's early stopping decides, patience does not.
    patience = recipe.patience if isinstance(recipe.patience, int) else steps if stops_early else max(steps // 8, 100)
    return replace(recipe, steps=steps, patience=patience, linear_start=False)


def idle_settings(recipe: Recipe, trains_itself: bool) -> list[str]:
    """Those that were changed, though a network of the user's own has no use for them."""
    idle = ["width", "depth", "bins", "jumps", "products", "sparsity", "learned_summaries"]
    idle += ["learning_rate"] if trains_itself else []
    changed = [own.name for own in declared(Recipe) if own.name in idle and getattr(recipe, own.name) != own.default]
    return changed if recipe.network is not None else []


def for_pretraining(recipe: Recipe, rows: int, numbers: int) -> Recipe:
    """A prior is trained once, and not in every fold of every analysis, so its "auto" sizes are more generous."""
    automatic: dict[str, Any] = {
        "members": 8,
        "steps": 100 * round(min(max(rows / 2000, 10), 40)),
        "bins": max(4, min(32, 512 // max(numbers, 1))),
        "products": rows >= 5000,
    }
    sizes = {name: value for name, value in automatic.items() if getattr(recipe, name) == "auto"}
    return replace(recipe, **sizes, learned_summaries=0, pool_periods=True)


def settings_of(recipe: Recipe) -> dict[str, Any]:
    """The keys of a TOML recipe, and the name of any module of the user's."""
    settings = {name: getattr(recipe, name) for name in KEYS if getattr(recipe, name) is not None}
    return settings if recipe.network is None else settings | {"network": for_json(recipe.network)}


KEYS = [setting.name for setting in declared(Recipe)]
