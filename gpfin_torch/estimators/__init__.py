"""scikit-learn's interface to the models: data frames in raw units in, arrays out."""

from gpfin_torch.estimators.classifier import GPClassifier
from gpfin_torch.estimators.regressor import GPRegressor

__all__ = ["GPClassifier", "GPRegressor"]
