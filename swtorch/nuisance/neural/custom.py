"""A researcher's own torch module, run as one copy per network."""

import copy
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.func import functional_call, stack_module_state, vmap

from swtorch.errors import LearnerError
from swtorch.nuisance.neural.inputs import Batch, Scaling, dummies


class Custom(nn.Module):
    """The copies' parameters are stacked, and `vmap` turns their layers into batched matrix products."""

    def __init__(self, make: Callable[[int, int], nn.Module], scaling: Scaling, networks: int) -> None:
        super().__init__()
        self.n_levels = scaling.n_levels
        modules = [make(scaling.width + scaling.n_levels, len(scaling.time)) for _ in range(networks)]
        if not isinstance(modules[0], nn.Module) or not list(modules[0].parameters()):
            raise LearnerError(f"network must return a torch.nn.Module with parameters, not {modules[0]!r}.")
        parameters, buffers = stack_module_state([module.float() for module in modules])
        self.names, self.template = [*parameters, *buffers], [copy.deepcopy(modules[0]).to("meta")]
        # Buffers, such as a batch norm's means, are held as fixed parameters so that the best step keeps them too.
        self.state = nn.ParameterList(
            nn.Parameter(value.detach(), value.requires_grad) for value in (parameters | buffers).values()
        )
        # 0 until trained, so that step 0 is the linear start.
        self.on = nn.Parameter(torch.zeros(networks, 1, dtype=torch.float32), requires_grad=False)

    def forward(self, batch: Batch) -> Tensor:
        template = self.template[0].train(self.training)

        def one(state: list[Tensor], x: Tensor, period: Tensor) -> Tensor:
            return functional_call(template, dict(zip(self.names, state, strict=True)), (x, period))

        x = torch.cat([batch.numbers, dummies(batch, self.n_levels)], 1).mT
        try:
            output = vmap(one, randomness="different")(list(self.state), x, batch.period).reshape(batch.period.shape)
        except (RuntimeError, TypeError, ValueError) as error:
            raise LearnerError(
                f"The module {type(template).__name__} must map x (rows, {x.shape[2]}) and period (rows,) to one "
                f"number per row, under torch.vmap. It failed: {error}"
            ) from error
        if self.training:
            self.on.data.fill_(1)
            return output
        return output * self.on
