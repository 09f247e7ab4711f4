"""What a run's witnesses add to its results."""
