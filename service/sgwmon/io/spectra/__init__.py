"""Spectra of Ω(f) in files, a module for each format."""
