"""Solvers side by side, as an experiment that can be saved and repeated."""

from fitkit_core.bench.experiment import benchmark
from fitkit_core.bench.records import Record
from fitkit_core.bench.results import Benchmark

__all__ = ["Benchmark", "Record", "benchmark"]
