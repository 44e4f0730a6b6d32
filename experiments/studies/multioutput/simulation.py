"""The paper's two simulations: parameter recovery, and two functions with a gap in their data."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from experiments.report import Report
from experiments.studies.multioutput.recovery import PROCESSES, draw, recover
from experiments.studies.multioutput.simulation_report import simulation_report
from experiments.studies.multioutput.tables import split_record, split_table
from experiments.study import Result, Study
from gpfin_torch.errors import require
from gpfin_torch.forecasters.multioutput.four_models import MODELS, FourModels, Split
from gpfin_torch.tasks import Executor

_POINTS = np.linspace(-10, 10, 100)
_FUNCTIONS = np.column_stack(
    [2 * _POINTS * np.cos(_POINTS), 1.5 * _POINTS * np.cos(_POINTS + np.pi / 5)]
)
_TRAINING = np.r_[3 * np.arange(15), 3 * np.arange(21, 33) + 1]


@dataclass(frozen=True, eq=False)
class SimulationStudy(Study):
    """Compare the four models where the truth is known.

    Args:
        repetitions: Of the two functions, under each kind of noise.
        recovery_repetitions: Of the parameter recovery, at each noise level.
        model: The four models' settings.
    """

    walks_forward = False

    repetitions: int = 100
    recovery_repetitions: int = 20
    model: FourModels = field(default_factory=FourModels)

    def load(self, seed: int) -> list[tuple[str, int, Split]]:
        require(min(self.repetitions, self.recovery_repetitions) > 0, "Give 1 or more repetitions.")
        cases = []
        for process, df in PROCESSES.items():
            for at in range(self.repetitions):
                noisy = _FUNCTIONS + draw(_POINTS, 1.001, 5.0, 0.0, 0.25, df, [seed, 1, at])
                inputs = _POINTS[:, None]
                split = Split(inputs[_TRAINING], noisy[_TRAINING], inputs, noisy, ("y1", "y2"))
                cases.append((process, at, split))
        self.model.check([cases[0][-1]])
        return cases

    def stages(self) -> list[str]:
        return ["recovery", "fits"]

    def run(self, data: list[tuple[str, int, Split]], executor: Executor, seed: int) -> Result:
        estimates = recover(self.recovery_repetitions, self.model, executor, seed)
        results = self.model.predict([split for *_, split in data], executor, seed)
        training = np.isin(np.arange(len(_POINTS)), _TRAINING)
        errors, examples = [], []
        for (process, at, split), result in zip(data, results, strict=True):
            for model in MODELS:
                squares = (result[f"{model}/mean"] - _FUNCTIONS) ** 2
                for points, rows in (("all", slice(None)), ("test", ~training)):
                    errors.append((process, model, points, *np.sqrt(squares[rows].mean(0))))
            if at == 0:
                table = split_table(split, result, process=process, x=_POINTS, training=training)
                examples.append(table.assign(truth=np.tile(_FUNCTIONS.ravel(), len(MODELS))))
        armse = (
            pd.DataFrame(errors, columns=["process", "model", "points", "y1", "y2"])
            .groupby(["process", "model", "points"], sort=False)
            .mean()
        )
        relative = (estimates["estimate"] / estimates["true"] - 1).abs()
        pmre = relative.groupby(
            [estimates[key] for key in ("process", "noise", "parameter")], sort=False
        ).median()
        metrics = {
            "setting": {"simulated": True, "repetitions": self.repetitions},
            "armse": {
                process: {model: armse.loc[process].loc[model].T.to_dict() for model in MODELS}
                for process in PROCESSES
            },
            "pmre": {process: pmre[process].unstack(0).to_dict() for process in PROCESSES},
        }
        record = split_record([f"{process} {at}" for process, at, _ in data], results)
        stalled = estimates[~estimates["converged"]].drop_duplicates(
            ["process", "noise", "repetition"]
        )
        record["not_converged"] += [
            f"recovery {each.process} {each.noise} {each.repetition}"
            for each in stalled.itertuples()
        ]
        return Result(
            metrics,
            {"forecasts": pd.concat(examples, ignore_index=True), "estimates": estimates},
            record,
        )

    @classmethod
    def report(cls, result: Result) -> Report:
        return simulation_report(result)
