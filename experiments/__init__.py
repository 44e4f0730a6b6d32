"""Running studies from YAML: configs, run folders, launchers and reports."""

import gpfin_torch  # noqa: F401  It makes the paths of release 1.0.0 importable.
