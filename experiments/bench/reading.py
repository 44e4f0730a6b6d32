"""Loading and preparing a simulated panel of the paper's size, from CSV.

`python -m experiments.bench.reading FOLDER` writes about 4 GB there, once, and then times the read.
"""

import sys
import time
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from experiments.runs.peak_memory import peak_memory_gb
from gpfin_torch.data import JoinedData, StockData, prepare_panel

MONTHS, STOCKS, CHARACTERISTICS = 720, 5600, 94


def write(folder: Path) -> None:
    """A file of returns, and one of characteristics with a fifth of its cells empty."""
    random, stocks = np.random.default_rng(0), np.arange(STOCKS)
    values = random.normal(size=(CHARACTERISTICS, STOCKS)).round(9)
    columns = {
        f"c{at}": pa.array(row, mask=random.random(STOCKS) < 0.2) for at, row in enumerate(values)
    }
    text = pa.BufferOutputStream()
    csv.write_csv(pa.table(columns), text, csv.WriteOptions(quoting_header="none"))
    header, *rows = text.getvalue().to_pybytes().decode().splitlines()
    with (
        (folder / "signals.csv").open("w") as signals,
        (folder / "returns.csv").open("w") as returns,
    ):
        signals.write(f"stock,date,{header}\n")
        returns.write("stock,date,return\n")
        for number, month in enumerate(pd.period_range("1957-01", periods=MONTHS, freq="M")):
            keys = [
                f"{stock},{month.year}{month.month:02d}28,"
                for stock in 10000 + stocks + 35 * number
            ]
            signals.writelines(
                f"{key}{rows[at]}\n"
                for key, at in zip(keys, random.permutation(STOCKS), strict=True)
            )
            returns.writelines(
                f"{key}{value:.6f}\n"
                for key, value in zip(keys, random.normal(0, 0.1, STOCKS), strict=True)
            )


def main(folder: Path) -> None:
    """Print the time and the peak memory."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "signals.csv").exists():
        writer = get_context("spawn").Process(target=write, args=(folder,))
        writer.start()
        writer.join()
    start = time.perf_counter()
    table = StockData(
        folder / "returns.csv", join=JoinedData(folder / "signals.csv"), lag="lagged"
    ).load()
    loaded = time.perf_counter()
    panel = prepare_panel(table, derived=[])
    print(
        f"{len(table.returns):,} simulated rows, {len(panel.sections)} months: loaded in "
        f"{loaded - start:.0f} s, "
        f"prepared in {time.perf_counter() - loaded:.0f} s, "
        f"peak {peak_memory_gb():.1f} GB"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
