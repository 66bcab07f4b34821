"""Chooses among the installed solvers."""

from dataclasses import dataclass

from fitkit_core.convex.problem import Problem, Solution
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Accept, Chooser, Decline, Solver, has


@dataclass(frozen=True)
class Auto:
    """The best-ranked solver for the problem, and the next if its answer fails the check."""

    def offers(self, problem: Problem) -> list[tuple[Solver, Accept | Decline]]:
        """What each installed solver says to the problem, the best offer first."""
        offers = []
        for entry in registry.installed().entries(registry.Kind.SOLVER):
            try:
                solver = entry.factory()
                if not has(solver, Chooser):
                    offers.append((solver, solver.assess(problem)))
            except Exception:  # One that needs options, or is broken, must be asked for by name.
                continue
        return sorted(offers, key=lambda offer: -getattr(offer[1], "rank", -float("inf")))

    def candidates(self, problem: Problem) -> list[Solver]:
        """See `Chooser`."""
        return [solver for solver, offer in self.offers(problem) if isinstance(offer, Accept)]

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        offers = self.offers(problem)
        if offers and isinstance(offers[0][1], Accept):
            return offers[0][1]
        reasons = "; ".join(
            f"{registry.name_of(solver)}: {offer.reason}"
            for solver, offer in offers
            if isinstance(offer, Decline)
        )
        return Decline(f"every solver declines ({reasons})")

    def solve(self, problem: Problem) -> Solution:
        """The first candidate's answer. The core goes through `candidates` itself."""
        return self.candidates(problem)[0].solve(problem)
