"""One detector: from strain to scored wavelet layers."""
