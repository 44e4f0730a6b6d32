"""One run's folder, its stored tasks and its identity."""
