"""Pictures. Each function takes an optional matplotlib Axes as `ax`, and returns the Axes drawn on.

Lines differ in dashes and markers as well as in colour, so they stay apart in greyscale.
"""

from npi_fast.core.public_names import shorten_help
from npi_fast.plot.inference import membership, profile_likelihood
from npi_fast.plot.lifetimes import survival
from npi_fast.plot.maps import design_map
from npi_fast.plot.systems import allocation, importance
from npi_fast.plot.voting import band, min_tests

__all__ = ["allocation", "band", "design_map", "importance", "membership", "min_tests"]
__all__ += ["profile_likelihood", "survival"]

for _name in __all__:
    shorten_help(globals()[_name])
