"""REST routes, metrics, the dashboard and the report."""
