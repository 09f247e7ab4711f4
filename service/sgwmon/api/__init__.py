"""The Python names: `analyze` and `fit`."""
