"""Columns of labels, such as industries, as indicators whose number no later month can change."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

_MOST_VALUES = 100
_OTHER = "(other)"


@dataclass(frozen=True, eq=False)
class Indicators:
    """One for each value that the column has when it first appears, and one for all other values.

    An indicator is ½, the size of the largest rank, or 0. A missing value has none.
    """

    names: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, name: str, labels: np.ndarray, first: np.ndarray) -> Self:
        """From a column's labels, and the positions among them that its first month has."""
        counts = pd.Series(labels[first[np.isfinite(first)].astype(int)]).value_counts()
        kept = np.sort(counts.sort_index().nlargest(_MOST_VALUES).index)
        return cls(
            [f"{name}={label}" for label in (*kept, _OTHER)], pd.Index(labels).get_indexer(kept)
        )

    def __call__(self, codes: np.ndarray) -> np.ndarray:
        """The `n x names` values for positions among the labels, NaN where missing."""
        own = codes[:, None] == self.codes
        return np.column_stack([own, np.isfinite(codes) & ~own.any(1)]) / 2


def characteristic_columns(names: tuple[str, ...], count: int) -> dict[str, list[int]]:
    """Each characteristic's columns among the first `count`: one, or a category's indicators."""
    categories = [name.removesuffix(f"={_OTHER}") for name in names if name.endswith(f"={_OTHER}")]
    columns: dict[str, list[int]] = {}
    for at, name in enumerate(names[:count]):
        owner = next((each for each in categories if name.startswith(f"{each}=")), name)
        columns.setdefault(owner, []).append(at)
    return columns
