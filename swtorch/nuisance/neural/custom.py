"""A researcher's own torch module, run as one copy per network."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call, stack_module_state, vmap

from swtorch._utils.warning_filters import ignoring
from swtorch.errors import LearnerError
from swtorch.nuisance.neural.inputs import Batch, Scaling, dummies

PROBE_ROWS = 5


def make_module(make: Callable[[int, int], nn.Module], scaling: Scaling) -> nn.Module:
    """One untrained copy."""
    try:
        module = make(scaling.width + scaling.n_levels, len(scaling.time))
    except TypeError as error:
        raise LearnerError(f"network is called as network(n_inputs, n_periods), which failed: {error}") from error
    if not isinstance(module, nn.Module) or not list(module.parameters()):
        raise LearnerError(f"network must return a torch.nn.Module with parameters, not {module!r}.")
    return module.float()


def flat_inputs(batch: Batch, n_levels: int) -> Tensor:
    """(networks, rows, inputs) The numbers, and then the indicators."""
    return torch.cat([batch.numbers, dummies(batch, n_levels)], 1).mT


def one_per_row(module: nn.Module, output: Any, rows: int) -> Tensor:
    """(rows,) A module's output, if it is that."""
    if not isinstance(output, Tensor) or output.numel() != rows:
        found = f"the shape {tuple(output.shape)}" if isinstance(output, Tensor) else f"a {type(output).__name__}"
        name = type(module).__name__
        raise LearnerError(f"{name}'s forward(x, period) must give one number per row, but {rows:,} rows gave {found}.")
    return output.reshape(rows).float()


class Custom(nn.Module):
    """The copies' parameters are stacked, and `vmap` turns their layers into batched matrix products.

    A module that `vmap` cannot take, such as a recurrent one, has its copies called in a loop.
    """

    def __init__(self, make: Callable[[int, int], nn.Module], scaling: Scaling, networks: int) -> None:
        super().__init__()
        self.n_levels = scaling.n_levels
        modules = [make_module(make, scaling) for _ in range(networks)]
        for module in modules:
            if any(map(nn.parameter.is_lazy, module.parameters())):  # such a layer takes its size from a first batch
                module.eval()(torch.zeros(PROBE_ROWS, scaling.width + scaling.n_levels), torch.zeros(PROBE_ROWS).long())
        parameters, buffers = stack_module_state(modules)
        self.names, self.template = [*parameters, *buffers], [modules[0]]  # in a list, its own weights stay unseen
        # Buffers, such as a batch norm's means, are held as fixed parameters so that the best step keeps them too.
        self.state = nn.ParameterList(
            nn.Parameter(value.detach(), value.requires_grad) for value in (parameters | buffers).values()
        )
        # 0 until trained, so that step 0 is the linear start.
        self.on = nn.Parameter(torch.zeros(networks, 1, dtype=torch.float32), requires_grad=False)
        self.is_batched = True
        self.is_batched = self._can_be_batched(scaling.width + scaling.n_levels)

    def _can_be_batched(self, n_inputs: int) -> bool:
        """Try a step on a copy, without moving torch's generator."""
        probe, shape = copy.deepcopy(self), (len(self.on), PROBE_ROWS)
        try:
            with torch.random.fork_rng([]), ignoring(message="There is a performance drop"):
                probe.outputs(torch.randn(*shape, n_inputs), torch.zeros(shape, dtype=torch.long)).sum().backward()
        except Exception:  # if the module is at fault, the loop says how
            return False
        return True

    def outputs(self, x: Tensor, period: Tensor) -> Tensor:
        """(networks, rows) from (networks, rows, inputs)."""
        template = self.template[0].train(self.training)

        def one(state: Sequence[Tensor], x: Tensor, period: Tensor) -> Tensor:
            output = functional_call(template, dict(zip(self.names, state, strict=True)), (x, period))
            return one_per_row(template, output, len(period))

        if self.is_batched:
            return vmap(one, randomness="different")(list(self.state), x, period)
        # A buffer is updated in place, which autograd allows only on a slice that it does not follow.
        slices = [item.unbind() if item.requires_grad else [own.data for own in item] for item in self.state]
        return torch.stack([one(state, *own) for *state, own in zip(*slices, zip(x, period, strict=True), strict=True)])

    def forward(self, batch: Batch) -> Tensor:
        x = flat_inputs(batch, self.n_levels)
        try:
            with ignoring(message="There is a performance drop"):
                output = self.outputs(x, batch.period)
        except (RuntimeError, TypeError, ValueError, IndexError) as error:
            if isinstance(error, LearnerError | torch.OutOfMemoryError):
                raise
            raise LearnerError(
                f"The module {type(self.template[0]).__name__} must map x (rows, {x.shape[2]}) and period (rows,) to "
                f"one number per row. It failed: {error}"
            ) from error
        if self.training:
            self.on.data.fill_(1)
            return output[:, None]
        return (output * self.on)[:, None]


class Separate(nn.Module):
    """Modules that were trained one by one. None stands for a network that had no rows, and predicts 0."""

    def __init__(self, modules: Sequence[nn.Module | None], n_levels: int) -> None:
        super().__init__()
        self.trained = nn.ModuleDict({str(place): own for place, own in enumerate(modules) if own is not None})
        self.n_levels = n_levels

    def forward(self, batch: Batch) -> Tensor:
        x = flat_inputs(batch, self.n_levels).contiguous()
        output = x.new_zeros(batch.period.shape)
        for place, module in self.trained.items():
            output[int(place)] = one_per_row(module, module(x[int(place)], batch.period[int(place)]), x.shape[1])
        return output[:, None]
