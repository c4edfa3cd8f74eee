"""Sums of rows by label."""

import numpy as np
from scipy import sparse

from crrr._typing import Floats, Ints


def summing(labels: Ints, weights: Floats) -> sparse.csr_array:
    """The matrix that takes weighted sums of rows by label."""
    entries = weights.astype(np.float32), (labels, np.arange(len(labels)))
    return sparse.csr_array(entries, shape=(labels.max() + 1, len(labels)))
