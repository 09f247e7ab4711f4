"""The `sgwmon` command, one module a subcommand."""
