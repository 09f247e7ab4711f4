"""A span as files to keep: the export, its record, the report and the minutes."""
