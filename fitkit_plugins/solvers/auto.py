"""Chooses among the installed solvers."""

from dataclasses import dataclass

from fitkit_core.parts.registry import Kind, installed, name_of
from fitkit_core.plugin import Accept, Chooser, Decline, Problem, Solution, Solver, has
from fitkit_plugins.solvers.checks import check_accepted
from fitkit_plugins.solvers.general import Highs


@dataclass(frozen=True)
class Auto:
    """The best-ranked solver for the problem, and the next if its answer fails the check."""

    def offers(self, problem: Problem) -> list[tuple[Solver, Accept | Decline]]:
        """What each installed solver says to the problem, the best offer first."""
        offers = []
        for entry in installed().entries(Kind.SOLVER):
            try:
                solver = entry.factory()
                if not has(solver, Chooser):
                    offers.append((solver, solver.assess(problem)))
            except Exception:  # One that needs options, or is broken, must be asked for by name.
                continue
        return sorted(offers, key=lambda offer: -getattr(offer[1], "rank", -float("inf")))

    def candidates(self, problem: Problem) -> list[Solver]:
        """See `Chooser`."""
        able = [solver for solver, offer in self.offers(problem) if isinstance(offer, Accept)]
        later = (each.as_fallback(problem) if type(each) is Highs else each for each in able[1:])
        return [*able[:1], *(each for each in later if each is not None)]

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        offers = self.offers(problem)
        if offers and isinstance(offers[0][1], Accept):
            return offers[0][1]
        reasons = "; ".join(
            f"{name_of(solver)}: {offer.reason}"
            for solver, offer in offers
            if isinstance(offer, Decline)
        )
        return Decline(f"every solver declines ({reasons})")

    def solve(self, problem: Problem) -> Solution:
        """The first candidate's answer. The core goes through `candidates` itself."""
        check_accepted(self, problem)
        return self.candidates(problem)[0].solve(problem)
