"""Growth alerts: a fold over a baseline's closed intervals, in order."""
