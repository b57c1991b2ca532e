"""A cluster summary that is learned from the cluster's people (deep sets)."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from swtorch.nuisance.neural.inputs import Rows
from swtorch.nuisance.neural.members import Members, evenly_spaced_rows
from swtorch.trial.sample import Sample

PEOPLE = 48  # evenly spaced among a cluster's distinct people


class DeepSets(nn.Module):
    """The mean over a cluster's people of one small layer applied to their numeric covariates."""

    people: Tensor  # (splits, clusters, numbers, PEOPLE)
    share: Tensor  # (clusters, 1, PEOPLE) 0 for padding
    split: Tensor  # (networks, 1)

    def __init__(
        self, summaries: int, rows: Rows, members: Members, sample: Sample, uniform: Callable[..., Tensor]
    ) -> None:
        super().__init__()
        distinct = (
            np.arange(len(sample.cluster)) if sample.person is None else np.unique(sample.person, return_index=True)[1]
        )
        counts = np.bincount(sample.cluster[distinct])
        taken = counts.clip(max=PEOPLE)
        present = np.arange(taken.max()) < taken[:, None]
        chosen = np.zeros(present.shape, dtype=int)
        chosen[present] = distinct[evenly_spaced_rows(counts.cumsum() - counts, counts, taken)]
        splits, numbers = len(rows.mean), rows.scaling.n_numbers
        batch = rows.gather(torch.as_tensor(chosen).flatten().expand(splits, -1), torch.arange(splits))
        self.register_buffer(
            "people", batch.numbers[:, :numbers].unflatten(2, chosen.shape).transpose(1, 2).clamp(-5, 5).cpu()
        )
        self.register_buffer("share", torch.as_tensor(present / taken[:, None], dtype=torch.float32)[:, None])
        self.register_buffer("split", torch.as_tensor(members.split)[:, None])
        self.weight = nn.Parameter(2 * uniform(1, summaries, numbers, fan_in=numbers))
        self.bias = nn.Parameter(uniform(1, summaries, 1, fan_in=1))

    def forward(self, cluster: Tensor) -> Tensor:
        """(networks, summaries, rows) Each cluster is summarised once, unless there are more clusters than rows."""
        few = len(self.share) <= cluster.shape[1]
        if few:
            people, share = self.people[self.split[:, 0]], self.share
        else:
            people, share = self.people[self.split, cluster], self.share[cluster]
        summary = (silu(self.weight @ people + self.bias) * share).sum(3).mT
        return summary.gather(2, cluster[:, None].expand(-1, summary.shape[1], -1)) if few else summary
