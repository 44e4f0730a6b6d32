"""YAML and flags in, checked objects out."""
