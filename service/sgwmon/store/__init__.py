"""What survives a restart: the database and the journal."""
