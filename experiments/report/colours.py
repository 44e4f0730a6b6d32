"""Colours that stay with a name through all of a report's figures."""

from collections.abc import Iterable

REFERENCE = "#222222"

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#999999", "#BBAA22")
OWN = _PALETTE[0]


def colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each distinct name, in order of first appearance."""
    return {name: _PALETTE[at % len(_PALETTE)] for at, name in enumerate(dict.fromkeys(names))}
