"""From a table of stocks and months to the cross-sections that models see."""
