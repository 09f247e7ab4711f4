"""The running service: ingestion, recovery and operator actions."""
