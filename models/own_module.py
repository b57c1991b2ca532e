"""A researcher's own architecture as the learner. Run it with `python models/own_module.py`.

swtorch makes one copy for each fold and member, trains them all at once under `torch.vmap`, and stops each on
its own held-out clusters. The module learns what a ridge regression leaves over, in standard deviations.
"""

from torch import Tensor, nn

import swtorch as sw


class Residual(nn.Module):
    """A residual block on top of the covariates and an embedding of the period."""

    def __init__(self, n_inputs: int, n_periods: int, width: int = 32) -> None:
        super().__init__()
        self.enter = nn.Linear(n_inputs, width)
        self.period = nn.Embedding(n_periods, width)
        nn.init.zeros_(self.period.weight)
        self.block = nn.Sequential(nn.GELU(), nn.Linear(width, width), nn.GELU(), nn.Dropout(0.1))
        self.leave = nn.Linear(width, 1)

    def forward(self, x: Tensor, period: Tensor) -> Tensor:
        """`x` is (rows, n_inputs), standardised and without gaps. `period` is (rows,), counted from 0."""
        hidden = self.enter(x) + self.period(period)
        return self.leave(hidden + self.block(hidden)).squeeze(-1)


if __name__ == "__main__":
    trial = sw.simulation.Wedge(clusters=40, shape="interactions").draw().trial
    print(sw.compare(trial, {"linear": "linear", "default": "neural", "mine": sw.Neural(network=Residual)}))
