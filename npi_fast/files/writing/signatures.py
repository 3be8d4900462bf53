"""Writing a survival signature: a column for each type, then `Probability`."""

import math
from decimal import Decimal, localcontext
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast.core.arguments import as_flag, show
from npi_fast.errors import ArgumentTypeError
from npi_fast.files.sheets import PROBABILITY_COLUMN
from npi_fast.files.writing.rows import checked_destination, write_csv
from npi_fast.storage.folders import PathLike, atomic_path
from npi_fast.systems import exact_entries
from npi_fast.systems.signatures import SurvivalSignature, SystemWithSignature


def _decimal_text(share: mpq) -> str:
    """A probability p as decimal text, long enough to give both p and 1 - p to 17 digits."""
    if share in (0, 1):
        return str(share)
    # The distance from 1 sets a small failure probability.
    with localcontext(prec=16 + math.ceil(int(1 / (1 - share)).bit_length() * math.log10(2))):
        return str(Decimal(int(share.numerator)) / Decimal(int(share.denominator)))


def signature_columns(signature: SurvivalSignature, values: list[Any]) -> dict[str, list[Any]]:
    """A signature as columns: how many of each type work, then `values` as `Probability`."""
    if PROBABILITY_COLUMN in signature.types:
        raise ValueError(f"a type cannot be called {PROBABILITY_COLUMN} in this layout")
    counts = np.indices(signature.table.shape).reshape(len(signature.types), -1).tolist()
    return {**dict(zip(signature.types, counts, strict=True)), PROBABILITY_COLUMN: values}


def csv_columns(signature: SurvivalSignature) -> dict[str, list[Any]]:
    return signature_columns(signature, list(map(_decimal_text, exact_entries(signature))))


def write_signature(
    system: SystemWithSignature, path: PathLike, *, overwrite: bool = False
) -> None:
    """Write a survival signature as CSV that `read_signature` and R's `read.csv` read.

    Parameters
    ----------
    system : SurvivalSignature, Network or VotingSeries
    path : str or Path
        The file appears whole or not at all.
    overwrite : bool
        Whether an existing file may be replaced.

    Examples
    --------
    >>> from pathlib import Path
    >>> npi.write_signature(npi.VotingSeries(k=[1], counts={"pump": [2]}), "pumps.csv")
    >>> Path("pumps.csv").read_text().split()
    ['pump,Probability', '0,0', '1,1', '2,1']
    """
    if not isinstance(system, SystemWithSignature):
        raise ArgumentTypeError(f"the first argument must be a system, not {show(system)}")
    target = checked_destination(path, as_flag("overwrite", overwrite))
    columns = csv_columns(system.signature())
    with atomic_path(target) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        write_csv(list(columns), [columns], file)
