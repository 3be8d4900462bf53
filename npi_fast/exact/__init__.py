"""The bounds as exact rationals, and the searches without floating-point kernels.

Scalars go in. Nothing here shares arithmetic with the kernels, so it can vouch for them.
"""

from npi_fast.core.public_names import shorten_help
from npi_fast.exact.events import event_bounds, path_counts
from npi_fast.exact.points import bounds, lower, lower_failure, upper, upper_failure
from npi_fast.exact.searches import max_failures, max_required, min_components, min_tests

__all__ = [
    "bounds",
    "event_bounds",
    "lower",
    "lower_failure",
    "max_failures",
    "max_required",
    "min_components",
    "min_tests",
    "path_counts",
    "upper",
    "upper_failure",
]

for _name in __all__:
    shorten_help(globals()[_name])
