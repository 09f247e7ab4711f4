"""What the forked processes start with: the commands' modules, and the tables that the first minute works out."""

from importlib import import_module

from benchmarks.harness import simulate
from sgwmon.simulation.scenario import Scenario

for command in ("serve", "analyze", "publish", "fit"):
    import_module(f"sgwmon.cli.{command}")
simulate(Scenario(), 2).snapshot.status()
