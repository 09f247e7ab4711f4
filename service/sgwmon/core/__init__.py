"""What every layer shares: the block and its wire form, names, channels, GPS time, and how text is opened."""
