"""The four models on any table, by k-fold cross-validation."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from experiments.report import Report
from experiments.studies.multioutput.cross_validation_report import cross_validation_report
from experiments.studies.multioutput.tables import split_record, split_table
from experiments.study import Need, Result, Study
from gpfin_torch.data import RegressionData
from gpfin_torch.data.regression import Regression
from gpfin_torch.errors import require
from gpfin_torch.forecasters.multioutput.four_models import MODELS, FourModels, Split
from gpfin_torch.tasks import Executor


@dataclass(frozen=True, eq=False)
class CrossValidationStudy(Study):
    """Predict each fold from the others. This compares models; it is not a forecast in time.

    Args:
        data: The table, and its input and output columns.
        folds: How many runs of consecutive rows to divide it into.
        model: The four models' settings.
    """

    walks_forward = False

    data: RegressionData = field(default_factory=RegressionData)
    folds: int = 5
    model: FourModels = field(default_factory=FourModels)

    def load(self, seed: int) -> Regression:
        table = self.data.load()
        require(
            2 <= self.folds <= len(table.outputs),
            f"folds must be 2 to {len(table.outputs)}, the rows.",
        )
        self.model.check(self._splits(table))
        return table

    def need(self, data: Regression) -> Need:
        rows, outputs = data.outputs.shape
        advice = "Lower data.rows or model.restarts."
        return Need.of_fits(rows - rows // self.folds, advice, outputs * self.model.restarts)

    def stages(self) -> list[str]:
        return ["fits"]

    def run(self, data: Regression, executor: Executor, seed: int) -> Result:
        splits = self._splits(data)
        results = self.model.predict(splits, executor, seed)
        rows = np.array_split(data.outputs.index.to_numpy(), self.folds)
        table = pd.concat(
            [
                split_table(splits[at], results[at], fold=at + 1, row=rows[at])
                for at in range(self.folds)
            ],
            ignore_index=True,
        )
        # The paper scores outputs that are standardised over the whole table.
        errors = (table["realised"] - table["mean"]) / table["series"].map(data.outputs.std())
        losses = table.assign(
            mse=errors**2,
            mae=errors.abs(),
            covered=table["realised"].between(table["lower"], table["upper"]),
        )
        medians = (
            losses.groupby(["model", "series", "fold"], sort=False)[["mse", "mae"]]
            .mean()
            .groupby(["model", "series"], sort=False)
            .median()
        )
        standardising = np.log(data.outputs.std()).mean()
        metrics = {
            model: {
                **{loss: medians.loc[model, loss].to_dict() for loss in ("mse", "mae")},
                **{f"mmo_{loss}": medians.loc[model, loss].max() for loss in ("mse", "mae")},
                "coverage": losses.loc[losses["model"] == model, "covered"].mean(),
                "log_density": sum(each[f"{model}/log_density"] for each in results)
                / data.outputs.size
                + standardising,
            }
            for model in MODELS
        }
        record = split_record([f"fold {at + 1}" for at in range(self.folds)], results)
        setting = {"rows": len(data.outputs), "folds": self.folds}
        return Result(
            {"setting": setting, "models": metrics},
            {"forecasts": table},
            record | {"notes": list(data.notes)},
        )

    @classmethod
    def report(cls, result: Result) -> Report:
        return cross_validation_report(result)

    def _splits(self, table: Regression) -> list[Split]:
        inputs, outputs = table.inputs.to_numpy(), table.outputs.to_numpy()
        return [
            Split(
                np.delete(inputs, held, 0),
                np.delete(outputs, held, 0),
                inputs[held],
                outputs[held],
                tuple(table.outputs),
            )
            for held in np.array_split(np.arange(len(inputs)), self.folds)
        ]
