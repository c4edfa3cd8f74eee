"""One outcome's training data as tensors, with a weight vector for each network."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from crrr._typing import Floats, Ints
from crrr.exceptions import FitError
from crrr.learners.base import Task
from crrr.learners.dctm import network, terms
from crrr.learners.dctm.inputs import Axis, Inputs
from crrr.learners.dctm.network import Rows, Tables

if TYPE_CHECKING:
    from crrr.learners.dctm.learner import DCTM

# Beyond this a first stage gains less than the refinement, which uses every row, takes out anyway.
MAX_TRAINING_ROWS = 500_000
_CHUNK_ROWS = 8_192


class Problem:
    """The rows are in random order, so that the first so many are a random sample.

    ``weights`` is networks × rows: for each of the weight vectors given, each fold, and each
    member of the ensemble. A network has no weight on the fold that it will rank.
    """

    def __init__(
        self,
        settings: "DCTM",
        task: Task,
        side: int,
        inputs: Inputs,
        axis: Axis,
        weights: list[Floats],
    ) -> None:
        self.device = torch.device(settings.device)
        self.rng = task.random(3, side)
        self.n = min(len(task.weights), MAX_TRAINING_ROWS)
        self.batch = int(np.clip(8 * np.sqrt(self.n), 256, 1024))
        kept = self.rng.choice(len(task.weights), self.n, replace=False)
        self.clusters = task.units.take(kept).labels

        self.dense, codes = inputs(task.covariates.take(kept))
        self.ranges = terms.ranges_of(self.dense)
        positions, pairs = axis.grid()
        knots = int(np.clip(np.cbrt(self.n), 9, 41))
        tables = network.tables_at(axis, positions, settings.architecture, settings.order, knots)
        self.tables = Tables(*map(self.tensor, tables))
        self._codes = self.indices(codes)
        self._index = self.indices(pairs[task.outcomes[side].codes[kept]].T)

        folds = np.arange(task.n_folds).repeat(settings.ensemble)[:, None]
        allowed = (task.fold[kept] != folds) | (task.n_folds == 1)
        self.weights = self.tensor(np.vstack([allowed * w[kept] for w in weights]))
        if not bool((self.weights.sum(1) > 0).all()):
            raise FitError("A fold has no rows to train on. Use fewer folds.")
        # Priors weigh against the effective size, which unequal sampling weights shrink.
        own = allowed * task.weights[kept]
        self.size = self.tensor(np.tile(own.sum(1) ** 2 / (own**2).sum(1), len(weights))[:, None])

    def tensor(self, array: Floats) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array, dtype=np.float32)).to(self.device)

    def indices(self, array: Ints) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array, dtype=np.int64)).to(self.device)

    def rows(
        self, chosen: list[terms.Term], boundaries: Iterable[Floats], count: int | None = None
    ) -> Rows:
        """The first ``count`` rows, or all, with the values of the ``chosen`` terms."""
        dense = self.dense[:count]
        values = np.empty((len(dense), len(chosen)), dtype=np.float32)
        for start in range(0, len(dense), _CHUNK_ROWS):
            part = slice(start, start + _CHUNK_ROWS)
            values[part] = terms.Evaluator(dense[part], self.ranges, boundaries)(chosen).T
        return Rows(
            self.tensor(dense), self._codes[:count], self.tensor(values), self._index[:, :count]
        )

    def batches(self, rows: Ints, size: int) -> Iterator[Tensor]:
        """Shuffled batches of about ``size`` of ``rows``, without end."""
        count = max(round(len(rows) / size), 1)
        while True:
            yield from self.indices(self.rng.permutation(rows)).tensor_split(count)
