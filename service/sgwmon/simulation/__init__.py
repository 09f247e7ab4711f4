"""Seeded strain with a known background and known faults."""
