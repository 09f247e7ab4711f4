"""What users bring: strain, spectra and lists, in files or from GWOSC."""
