"""What the two stock studies share: their keys, scoring, portfolios and report."""
