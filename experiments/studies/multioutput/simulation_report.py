"""The simulations' report."""

from functools import partial
from typing import Any

import pandas as pd

from experiments.report import Chart, Report, Table, convergence
from experiments.report.bands import band
from experiments.report.colours import REFERENCE, colours
from experiments.studies.multioutput.tables import LABELS, TIES, ranking
from experiments.study import Result
from gpfin_torch.forecasters.multioutput.four_models import MODELS

_SYMBOLS = {"lengthscale": "ℓ", "signal": "s²", "noise": "σ²", "phi_21": "Φ₂₁", "phi_22": "Φ₂₂"}


def simulation_report(result: Result) -> Report:
    """The findings, tables and figures."""
    armse, table = result.metrics["armse"], result.tables["forecasts"]
    rows = pd.DataFrame(
        {"Noise": process, "Model": LABELS[model]}
        | {f"{output}, {points}": own[points][output] for points in own for output in own[points]}
        for process, models in armse.items()
        for model, own in models.items()
    )
    pmre = pd.DataFrame(
        {"Process": process, "Noise variance": noise}
        | {label: own[name] for name, label in _SYMBOLS.items()}
        for process, noises in result.metrics["pmre"].items()
        for noise, own in noises.items()
    )
    findings = [
        f"With {process} noise, over {result.metrics['setting']['repetitions']:,} simulations, "
        "best first by ARMSE: "
        f"{ranking({name: sum(own['all'].values()) for name, own in models.items()})}."
        for process, models in armse.items()
    ]
    return Report(
        "Multi-output processes, on simulated data",
        [*findings, TIES, *convergence(result.record)],
        Table(
            "ARMSE against the true functions",
            rows,
            dict.fromkeys(rows.columns[2:], ".3f"),
            "At all 100 points, and at the 73 outside the training set.",
        ),
        [
            Table(
                "Parameter recovery: pMRE",
                pmre,
                dict.fromkeys(_SYMBOLS.values(), ".3f"),
                "The median relative error. Ω₁₁ is fixed at 1, and ν at its true 3.",
            ),
            Chart(
                "Parameter recovery",
                partial(_recovery, result.tables["estimates"]),
                "The boxes hold the middle half. Outliers are not drawn.",
                (1, 2),
            ),
            *(
                Chart(
                    f"One simulation with {process} noise",
                    partial(_example, own),
                    "Bands are 95% intervals.",
                    (2, 2),
                )
                for process, own in table.groupby("process")
            ),
        ],
    )


def _recovery(estimates: pd.DataFrame, axes: Any) -> None:
    for panel, (process, rows) in zip(axes, estimates.groupby("process"), strict=True):
        ratios = rows["estimate"] / rows["true"]
        panel.boxplot(
            [ratios[rows["parameter"] == name] for name in _SYMBOLS],
            tick_labels=list(_SYMBOLS.values()),
            showfliers=False,
        )
        panel.axhline(1, color=REFERENCE, linewidth=0.6)
        panel.set(title=process, ylabel="Estimate / truth")


def _example(table: pd.DataFrame, axes: Any) -> None:
    for at, output in enumerate(("y1", "y2")):
        for panel, models in zip(axes[at], (MODELS[:2], MODELS[2:]), strict=True):
            for model, style in zip(models, ("-", "--"), strict=True):
                own = table[(table["model"] == model) & (table["series"] == output)]
                colour = colours(MODELS)[model]
                band(panel, own["x"], own["lower"], own["upper"], colour, 0.15)
                panel.plot(own["x"], own["mean"], style, color=colour, label=LABELS[model])
            panel.plot(own["x"], own["truth"], ":", color=REFERENCE, label="truth")
            panel.plot(
                *own.loc[own["training"], ["x", "realised"]].to_numpy().T, ".", color=REFERENCE
            )
            panel.set(xlabel="x", ylabel=output)
            panel.legend(ncols=3)
