"""The witnesses' own file, apart from the run's database."""
