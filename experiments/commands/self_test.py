"""`--self-test`: every study, small, on a device and on the CPU."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from rich.progress import Progress

from experiments.commands.computation import run_from_scratch
from experiments.config import shipped
from experiments.config.loading import load_config
from experiments.runs import terminal
from experiments.study import Result
from gpfin_torch.devices import resolve_device
from gpfin_torch.errors import TaskError, require

_STOCKS = [
    "--simulate.stocks=60",
    "--simulate.months=9",
    "--model.window=5",
    "--baselines={}",
    "--portfolios={}",
    "--importance_rows=0",
]
_SPREAD = "{commodity: grain, short: 3, long: 7, first_year: 2005, last_year: 2005}"
# Each case's shipped config, and what makes it small.
CASES = {
    "ensemble": ("ensemble", [*_STOCKS, "--panel=null"]),
    "ensemble, large": (
        "ensemble",
        [
            *_STOCKS,
            "--panel=null",
            "--simulate.stocks=700",
            "--simulate.months=5",
            "--model.window=2",
        ],
    ),
    "ensemble, low rank": ("ensemble", [*_STOCKS, "--panel=null", "--model.covariance_rank=16"]),
    "panel": ("panel", [*_STOCKS, "--model.inducing=20"]),
    "risk": (
        "risk",
        [
            "--data.end=2001-03-01",
            "--days=3",
            "--models={calibrated: CalibratedGP, piecewise: PiecewiseGP}",
        ],
    ),
    "multioutput": (
        "multioutput",
        ["--repetitions=1", "--recovery_repetitions=1", "--model.restarts=1"],
    ),
    "spreads": (
        "spreads",
        [
            "--comparisons=[]",
            f"--portfolio=[{_SPREAD}]",
            "--select=null",
            "--select_until=null",
            "--periods=[]",
            "--fit_rows=40",
            "--rows=120",
            "--origin_every_days=120",
        ],
    ),
    "trend": (
        "trend",
        [
            "--simulate={assets: 3, years: 2}",
            "--naive=[0.1, 6, 3]",
            "--test_start=2001-11-01",
            "--tuner={months: 7, evaluations: 5, initial: 4, "
            "trend_months: [3, 6], risk_months: [2, 3]}",
        ],
    ),
    "yields": ("yields", ["--rolling.window=252"]),
    "direction": ("direction", ["--days=10", "--window=30", "--refit_every=10"]),
}
# Two devices round differently, so an optimiser may stop a step apart.
_TOLERANCE = 1e-2


def self_test(overrides: list[str]) -> None:
    """Print each case's difference and timings, and raise `TaskError` if any is too large."""
    require(
        all(each.startswith("--device=") for each in overrides),
        "--self-test takes only --device=NAME.",
    )
    device = str(resolve_device(overrides[-1].partition("=")[2] if overrides else "auto"))
    terminal.say(
        "No GPU is in use, so the CPU is compared with itself. That shows only that the studies "
        "run and repeat."
        if device == "cpu"
        else f"Comparing {device} with the CPU. These cases are too small to show a GPU's speed."
    )
    terminal.say(f"{'Case':20}{device + ', s':>12}{'CPU, s':>10}{'Difference':>12}")
    failed = []
    for name, (config, options) in CASES.items():
        path = shipped.named(config)
        expected, on_cpu = _timed(path, [*options, "--device=cpu"])
        try:
            found, seconds = _timed(path, [*options, f"--device={device}"])
        except RuntimeError as error:
            failed.append(name)
            terminal.say(f"{name:20}  FAILED: {error}")
            continue
        gap = _difference(found.tables["forecasts"], expected.tables["forecasts"])
        failed += [name] * (not gap <= _TOLERANCE)
        terminal.say(
            f"{name:20}{seconds:12.1f}{on_cpu:10.1f}{gap:12.0e}  {'FAILED' if name in failed else 'ok'}"
        )
    if failed:
        raise TaskError(
            f"On {device}, these fail or differ from the CPU's: {', '.join(failed)}. Use --device=cpu."
        )
    terminal.say(f"The self-test passed: all forecasts agree to {_TOLERANCE:.0%} of their spread.")


def _timed(path: Path, options: list[str]) -> tuple[Result, float]:
    config, began = load_config(path, options), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        return run_from_scratch(config, Progress(disable=True)), time.perf_counter() - began


def _difference(found: pd.DataFrame, expected: pd.DataFrame) -> float:
    """The largest gap in any forecast, relative to its column's spread. NaN if one is missing."""
    if found.shape != expected.shape:
        return np.nan
    gaps = [0.0]
    for name in expected.columns.intersection(["mean", "std", "var", "es", "weight"]):
        known = expected[name].notna()
        if known.any():
            size = max(expected[name].std(ddof=0), 0.1 * expected[name].abs().mean())
            gaps.append((found[name] - expected[name])[known].abs().max(skipna=False) / (size or 1))
    return float(np.max(gaps))
