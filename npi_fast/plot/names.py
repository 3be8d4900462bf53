"""Users' names, short enough for a picture."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

_LONGEST_NAME = 30


def shortened(name: str) -> str:
    """Without its middle, since names tend to differ at one end."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def distinct_labels(names: Sequence[str]) -> list[str]:
    """Shortened; but names that differ only in the middle show the place at which they do."""
    labels = [*map(shortened, names)]
    for label in (label for label, count in Counter(labels).items() if count > 1):
        alike = [place for place, other in enumerate(labels) if other == label]
        columns = zip(*(names[place] for place in alike), strict=False)
        same = sum(1 for _ in takewhile(lambda letters: len({*letters}) == 1, columns))
        for place in alike:
            labels[place] = "…" + shortened(names[place][same - 8 :])
    return labels
