"""The harness behind `fitkit bench`: solvers side by side, each run in a process of its own."""
