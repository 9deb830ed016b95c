"""From a table on a time grid to clean signals, steady periods, intervals and regimes."""
