"""Detector geometry, the background's spectrum and statistical limits."""
