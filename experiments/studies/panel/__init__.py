"""One GP for the whole panel, against ridge, boosting and a network."""

from experiments.studies.panel.study import PanelStudy

__all__ = ["PanelStudy"]
