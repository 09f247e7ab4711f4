"""Blocks to and from a broker."""
