"""Strain and witnesses in files or in memory, a module for each format."""
