"""The built-in architecture. Every parameter has one slice per network, and no network touches another's."""

import copy
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from swtorch.nuisance.neural.inputs import Batch, Rows, Scaling
from swtorch.nuisance.neural.members import Members
from swtorch.nuisance.neural.recipe import Recipe
from swtorch.nuisance.neural.sets import DeepSets
from swtorch.trial.sample import Sample

SOFT_LIMIT = 3.0  # standard deviations; an outlying covariate is drawn in towards this
TAIL_LIMIT = 4.0  # standard deviations at which the squared tails level off
FIRST_GAIN = 3.0  # makes the first layer's units bend within the range of a standardised input
START_LIMIT = 3  # standard deviations of the start's linear predictor, with a linear piece for each
DIRECT_GAIN = 0.3  # how fast the direct path learns, beside the trunk
OWN_PATH_GAIN = 3.0  # times that, where it is all that an outcome has to itself before its head
PERIOD_GAIN = 0.3  # how fast a period's head may part from the shared one
# Multiples of `sparsity`. Summaries vary only between clusters, so their rows overstate the evidence for them.
SUMMARY_PENALTY, PERIOD_PENALTY = 16.0, 2.0
LEAST_SUMMARY_NOISE = 0.1  # more rows add no clusters, so a summary's threshold stops falling with them here
MANY_INPUTS = 450  # among more, so many would pass by chance that each needs up to twice the evidence
SUMMARY_IN_USE = 0.01  # the size of its weights at which a summary's penalty has halved, so as not to shrink a real one


class Network(nn.Module):
    """A shared trunk with a head for each outcome and period, beside each outcome's direct path from the inputs.

    Inputs are a constant, the standardised numbers, a piecewise-linear encoding of the continuous ones, and
    dummies. The start's linear predictor is encoded too, so that a curve in it can serve as a logit or log link.
    Only the weights of the constant and of a row's own numbers start away from 0. The output starts at 0.
    """

    stacked_buffers = ("slope", "shift", "threshold", "stricter", "sets.split")  # a slice for each network

    slope: Tensor  # (networks, binned, bins, 1)
    shift: Tensor  # as slope
    binned: Tensor
    time: Tensor  # (periods,)
    gain: Tensor  # (units, 1) of the first layer
    threshold: Tensor  # (networks, 1, 1)
    stricter: Tensor  # (networks, 1, 1, 1) what a summary's threshold is multiplied by in a large trial
    penalty: Tensor  # (inputs,)
    summary: Tensor  # (inputs,) the cluster summaries
    eased: Tensor  # (inputs,) those whose penalty falls as the fit improves
    middles: Tensor  # (pieces, 1) of the start's pieces

    def __init__(self, recipe: Recipe, rows: Rows, members: Members, sample: Sample, seeds: Sequence[int]) -> None:
        """Each of the `seeds` starts an equal share of the networks, which is those of one repeat."""
        super().__init__()
        assert rows.targets is not None
        scaling, networks, width = rows.scaling, len(members.split), int(recipe.width)
        self.outcomes = len(rows.targets.weight)
        direct = 2 * self.outcomes  # units: a level and a trend for each

        generators = [torch.Generator().manual_seed(seed) for seed in seeds]

        def uniform(*shape: int, fan_in: int) -> Tensor:
            draws = [
                torch.rand(networks // len(seeds), *shape, generator=own, dtype=torch.float32) for own in generators
            ]
            return (2 * torch.cat(draws) - 1) * fan_in**-0.5

        def zeros(*shape: int) -> nn.Parameter:
            return nn.Parameter(torch.zeros(networks, *shape, dtype=torch.float32))

        knots = torch.as_tensor(scaling.knots[members.split], dtype=torch.float32)[..., None]
        length = knots.diff(dim=2)
        self.reach = max(length.shape[2], 1) ** -0.5  # each piece runs from -reach to reach
        slope = torch.where(length > 1e-6, 2 * self.reach / length, 0.0)
        self.register_buffer("slope", slope)
        self.register_buffer("shift", -(knots[:, :, :-1] + length / 2) * slope)
        self.register_buffer("binned", torch.tensor(scaling.binned, dtype=torch.long))
        self.register_buffer("time", torch.as_tensor(scaling.time, dtype=torch.float32))
        self.n_levels, self.separate = scaling.n_levels, bool(members.period[0] >= 0)

        own = scaling.n_numbers
        learned = recipe.learned_summaries if own else 0
        self.sets = DeepSets(learned, rows, members, sample, uniform) if learned else None
        self.gates = width // 2 if recipe.products else 0
        self.sees_start = recipe.linear_start
        self.register_buffer("middles", torch.arange(-START_LIMIT, START_LIMIT, dtype=torch.float32)[:, None] + 0.5)
        eased = self._eased(scaling, learned)
        inputs = len(eased)
        self.first = zeros(width + direct + self.gates, inputs)
        self.first.data[:, :width, : 1 + own] = uniform(width, 1 + own, fan_in=own + 1)
        self.first.data[:, width + direct :, : 1 + own] = uniform(self.gates, 1 + own, fan_in=own + 1)
        self.register_buffer("gain", torch.ones(width + direct + self.gates, 1, dtype=torch.float32))
        self.gain[:width] = FIRST_GAIN
        self.gain[width : width + direct] = 1 if self.outcomes == 1 else OWN_PATH_GAIN
        self.weights = nn.ParameterList(uniform(width, width, fan_in=width) for _ in range(recipe.depth - 1))
        self.biases = nn.ParameterList(zeros(width, 1) for _ in range(recipe.depth - 1))
        heads = self.outcomes * (1 if self.separate else len(scaling.time))
        self.shared_head, self.period_head, self.intercept = (
            zeros(direct, width),
            zeros(heads, width),
            zeros(heads, 1),
        )

        # Adam's step for an input is about its z-statistic times this root, so `sparsity` is in standard errors.
        noise = (int(recipe.batch_size) / (int(recipe.batch_size) + members.cumulative[:, -1].double())).sqrt()
        crowding = float(np.clip(inputs / MANY_INPUTS, 1, 2))
        self.register_buffer("threshold", recipe.sparsity * crowding * noise[:, None, None].float())
        self.register_buffer("stricter", (LEAST_SUMMARY_NOISE / noise).clamp(min=1).float()[:, None, None, None])
        self.register_buffer("penalty", torch.ones(inputs, dtype=torch.float32))
        self.penalty[0], self.penalty[1 + own : 1 + scaling.mean.shape[1]] = 0, SUMMARY_PENALTY
        self.register_buffer("summary", self.penalty == SUMMARY_PENALTY)
        self.register_buffer("eased", torch.as_tensor(eased))

    def _eased(self, scaling: Scaling, learned: int) -> np.ndarray:
        """(inputs,) In the order of `_inputs`. What describes whole clusters, or extrapolates, is not among them."""
        varies = ~scaling.of_clusters
        kinds = [
            [False],  # the constant
            varies,
            [False] * (scaling.mean.shape[1] - scaling.n_numbers),  # summaries
            [True] * len(scaling.gaps),
            varies[scaling.binned].repeat(self.slope.shape[2]),  # pieces
            [True] * scaling.n_levels,
            [True] * (self.sees_start * self.outcomes * (1 + len(self.middles))),
            [False] * (2 * len(scaling.binned) if self.gates else 0),  # squared tails
            [False] * learned,
        ]
        return np.concatenate([np.asarray(kind, dtype=bool) for kind in kinds])

    def _inputs(self, batch: Batch) -> Tensor:
        """(networks, inputs, rows) Each kind is written straight into its place, which saves a copy of all."""
        numbers, (binned, bins) = batch.numbers, self.slope.shape[1:3]
        sizes = [1, numbers.shape[1], binned * bins, self.n_levels]
        starts = self.sees_start * self.outcomes
        sizes += [starts, starts * len(self.middles), 2 * binned if self.gates else 0]
        inputs = numbers.new_empty(len(numbers), sum(sizes), numbers.shape[2])
        constant, softened, pieces, levels, start, start_pieces, tails = inputs.split(sizes, 1)
        constant.fill_(1)
        torch.mul(numbers, numbers.square().div_(SOFT_LIMIT**2).add_(1).rsqrt_(), out=softened)
        continuous = numbers.index_select(1, self.binned)
        torch.mul(continuous[:, :, None], self.slope, out=pieces.unflatten(1, (binned, bins))).add_(self.shift)
        pieces.clamp_(-self.reach, self.reach)
        if self.n_levels:
            levels.zero_().scatter_(1, batch.categories, 1.0)
        if self.sees_start:
            torch.clamp(batch.start, -START_LIMIT, START_LIMIT, out=start).div_(2)
            torch.sub(batch.start[:, :, None], self.middles, out=start_pieces.unflatten(1, (starts, -1))).clamp_(
                -0.5, 0.5
            )
        if self.gates:  # beyond the outermost knots the pieces are flat, so these carry a curve into the tails
            tails[:, :binned], tails[:, binned:] = continuous, -continuous
            tails.sub_(1).clamp_(0, TAIL_LIMIT - 1).square_().div_(2)
        return inputs if self.sets is None else torch.cat([inputs, self.sets(batch.cluster)], 1)

    def forward(self, batch: Batch) -> Tensor:
        """(networks, outcomes, rows)"""
        units = (self.first * self.gain) @ self._inputs(batch)
        hidden, level, trend, gate = units.split(
            [self.shared_head.shape[2], self.outcomes, self.outcomes, self.gates], 1
        )
        hidden = silu(hidden)
        if self.gates:
            gated, rest = hidden.split([self.gates, hidden.shape[1] - self.gates], 1)
            hidden = torch.cat([gated * gate, rest], 1)
        for weight, bias in zip(self.weights, self.biases, strict=True):
            hidden = silu(torch.baddbmm(bias, weight, hidden))

        shared, change = self.shared_head.split(self.outcomes, 1)
        if self.separate:
            return torch.baddbmm(self.intercept, shared, hidden).add(level, alpha=DIRECT_GAIN)
        head = torch.addcmul(shared[:, :, None], self.time[:, None], change[:, :, None]).flatten(1, 2)
        by_period = torch.baddbmm(self.intercept, head.add(self.period_head, alpha=PERIOD_GAIN), hidden)
        period = batch.period[:, None, None].expand(-1, self.outcomes, 1, -1)
        output = by_period.unflatten(1, (self.outcomes, -1)).gather(2, period)[:, :, 0]
        time = self.time.index_select(0, batch.period.flatten()).view_as(batch.period)[:, None]
        return output.add(torch.addcmul(level, time, trend), alpha=DIRECT_GAIN)

    @torch.no_grad()
    def scale_outputs(self, factor: Tensor) -> None:
        """Multiply each network's output for each outcome by a (networks, outcomes) factor."""
        width, twice = self.shared_head.shape[2], factor.repeat(1, 2)[:, :, None]
        self.first[:, width : width + 2 * self.outcomes] *= twice
        self.shared_head.mul_(twice)
        for by_period in (self.period_head, self.intercept):
            by_period.unflatten(1, (self.outcomes, -1)).mul_(factor[:, :, None, None])

    @torch.no_grad()
    def shrink(self, rate: float, unexplained: Tensor) -> None:
        """A group lasso's proximal step: an input or a period's head falls to 0 unless the data hold it up.

        `unexplained` (networks, outcomes) is the share of the start's held-out error that a network leaves. The less
        noise is left, the weaker the inputs that are worth keeping.
        """
        if self.outcomes == 1:
            groups = [(self.first[:, :, None], unexplained)]
        else:  # an input that only one outcome needs would be lost among the others
            width, direct = self.shared_head.shape[2], 2 * self.outcomes
            trunk, paths, gates = self.first.split([width, direct, self.gates], 1)
            groups = [(own[:, :, None], unexplained.mean(1, keepdim=True)) for own in (trunk, gates) if own.numel()]
            groups.append((paths.unflatten(1, (2, self.outcomes)), unexplained))
        for weights, left in groups:  # (networks, units, groups, inputs) and (networks, groups)
            size = _size(weights, 1)
            penalty = self.penalty * torch.where(self.eased, left.square()[:, None, :, None], 1)
            penalty = penalty * torch.where(self.summary, self.stricter, 1)
            penalty = penalty / (1 + self.summary * size / SUMMARY_IN_USE)
            weights.mul_((1 - rate * self.threshold[..., None] * penalty / size).clamp_(min=0))
        self.period_head.mul_((1 - rate * self.threshold * PERIOD_PENALTY / _size(self.period_head, 2)).clamp_(min=0))


def _size(weights: Tensor, axis: int) -> Tensor:
    """The root mean square of each group of weights."""
    return weights.square().mean(axis, keepdim=True).sqrt_().clamp_(min=1e-12)


def only(network: nn.Module, places: np.ndarray) -> nn.Module:
    """A copy with some of the stacked networks."""
    part = copy.deepcopy(network)
    buffers = [buffer for name, buffer in part.named_buffers() if name in getattr(part, "stacked_buffers", ())]
    for tensor in (*part.parameters(), *buffers):
        tensor.data = tensor.data[places]
    return part
