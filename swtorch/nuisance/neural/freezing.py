"""Turn a trained ensemble of one split and one period into the plain arrays of a saved model."""

import numpy as np
from torch import Tensor

from swtorch.nuisance.blocks import Categories, Numbers, OneHot
from swtorch.nuisance.neural.ensemble import Ensemble
from swtorch.nuisance.neural.network import DIRECT_GAIN, FIRST_GAIN, PERIOD_GAIN, Network
from swtorch.nuisance.prior.frozen import FrozenEnsemble


def freeze(ensemble: Ensemble, levels: tuple[int, ...]) -> FrozenEnsemble:
    """`levels` are the codes in each category. The gains of the layers go into their weights."""
    network, scaling, start = ensemble.network, ensemble.scaling, ensemble.starts[0]
    assert isinstance(network, Network)
    first_level, width = np.cumsum([0, *levels]), network.shared_head.shape[2]

    first = _array(network.first).swapaxes(1, 2)  # (members, inputs, units)
    # The saved form has every kind of input, so those that this network lacks get weights of 0.
    if not network.sees_start:
        place = first.shape[1] - (2 * len(scaling.binned) if network.gates else 0)
        first = np.insert(first, [place] * (1 + len(network.middles)), 0, axis=1)
    if not network.gates:
        first = np.pad(first, [(0, 0), (0, 2 * len(scaling.binned)), (0, 0)])
    head, level = _array(network.shared_head[:, 0]), _array(network.intercept).mean()
    if not network.separate:
        head = head + PERIOD_GAIN * _array(network.period_head[:, 0])
    direct = DIRECT_GAIN * first[:, :, width].mean(0)
    direct[0] += level  # the first input is a constant
    layers = (len(network.weights), len(first))

    limits, slopes, intercept = _regression(ensemble, first_level)
    return FrozenEnsemble(
        mean=scaling.mean[0],
        scale=scaling.scale[0],
        flagged=scaling.gaps,
        first_level=first_level,
        limits=limits,
        slopes=slopes,
        intercept=np.array(intercept),
        start_standard=np.array([float(start.mean) + intercept, float(start.sd)]),
        binned=np.array(scaling.binned, dtype=int),
        piece_slope=_array(network.slope[0, :, :, 0]),
        piece_shift=_array(network.shift[0, :, :, 0]),
        first=FIRST_GAIN * first[:, :, :width],
        gates=first[:, :, width + 2 :],
        weights=np.reshape([_array(weight.mT) for weight in network.weights], (*layers, width, width)),
        biases=np.reshape([_array(bias.mT) for bias in network.biases], (*layers, 1, width)),
        head=head[:, :, None],
        direct=direct,
        output_bounds=np.array([float(start.low), float(start.high)]),
        output_scale=np.array(float(start.scale)),
    )


def _regression(ensemble: Ensemble, first_level: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The linear start's limits, slopes and intercept, for the numbers as the networks standardise them."""
    models, scale = ensemble.starts[0].models, ensemble.scaling.scale[0]
    n_plain = len(scale) + len(ensemble.scaling.gaps)
    slopes = np.zeros(n_plain + first_level[-1])
    if not models:
        return np.zeros((2, len(scale))), slopes, 0.0
    model = models[0]
    numbers, categories = model.encode.standardiser(Numbers), model.encode.parts[Categories]
    assert isinstance(categories, OneHot)
    assert numbers.limits is not None
    seen = [n_plain + first + own for first, own in zip(first_level, categories.seen, strict=False)]
    slopes[np.concatenate([np.arange(n_plain), *seen])] = model.slopes[0]
    stretch = np.divide(numbers.scale, scale, out=np.ones(len(scale)), where=scale > 0)
    slopes[: len(scale)] *= stretch
    return numbers.limits / stretch, slopes, float(model.intercept[0, 0])


def _array(tensor: Tensor) -> np.ndarray:
    return np.asarray(tensor.detach().cpu().numpy())
