"""Settings: what there is, how each is checked, and where they come from."""
