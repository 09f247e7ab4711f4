"""The engine and its results. Nothing here knows of files, clocks or the web."""
