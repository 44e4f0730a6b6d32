"""What the three experiments share: the forecast table, the record of fits, and rankings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.study import fit_record
from gpfin_torch.forecasters.multioutput.four_models import MODELS, Split
from gpfin_torch.tasks import Arrays

LABELS = dict(zip(MODELS, ("MV-GPR", "MV-TPR", "GPR", "TPR"), strict=True))
TIES = (
    "Each Student-t process ties with its Gaussian twin by construction, which is no finding: with Ω "
    "free the two have the same best kernel, so it takes the twin's. They differ only in intervals."
)


def split_table(split: Split, result: Arrays, **by_row: Any) -> pd.DataFrame:
    """A split's rows of the forecast table. `by_row` gives further columns, one value a row."""
    rows, outputs = split.realised.shape
    keys = {"origin": pd.NaT, "target": pd.NaT} | {
        name: np.repeat(np.broadcast_to(values, rows), outputs) for name, values in by_row.items()
    }
    return pd.concat(
        pd.DataFrame(
            {"model": model, "series": np.tile(split.names, rows)}
            | keys
            | {name: result[f"{model}/{name}"].ravel() for name in ("mean", "std")}
            | {"realised": split.realised.ravel()}
            | {name: result[f"{model}/{name}"].ravel() for name in ("lower", "upper")}
            | {"df": result[f"{model}/df"].item()}
        )
        for model in MODELS
    )


def split_record(labels: Sequence[str], results: Sequence[Arrays]) -> dict[str, Any]:
    """The fits that needed jitter or did not converge."""
    return fit_record(
        (f"{model} {label}", result[f"{model}/converged"], result[f"{model}/jitter"])
        for label, result in zip(labels, results, strict=True)
        for model in MODELS
    )


def ranking(scores: Mapping[str, float], lowest_first: bool = True) -> str:
    """As in `MV-GPR = MV-TPR, then GPR = TPR`. Scores within 0.01% of each other tie."""
    order = sorted(scores, key=lambda name: scores[name] * (1 if lowest_first else -1))
    groups = [[order[0]]]
    for name in order[1:]:
        tied = np.isclose(scores[name], scores[groups[-1][0]], rtol=1e-4, atol=0)
        groups = [*groups[:-1], [*groups[-1], name]] if tied else [*groups, [name]]
    return ", then ".join(
        " = ".join(LABELS.get(name, name) for name in scores if name in group) for group in groups
    )
