"""Files that users bring: strain, notch lists and veto lists."""
