"""Learners that run in R, and a comparison of any fit with them.

Importing this starts nothing, and needs neither R nor rpy2.
"""

from crrr.r.deeptrafo import DeepTrafo
from crrr.r.dr import DR
from crrr.r.engines import compare
from crrr.r.errors import RError, RMissingError, RTimeoutError
from crrr.r.installation import Status, status

__all__ = [
    "DR",
    "DeepTrafo",
    "RError",
    "RMissingError",
    "RTimeoutError",
    "Status",
    "compare",
    "status",
]
