"""The engine fed from files, serially or on a cluster."""
