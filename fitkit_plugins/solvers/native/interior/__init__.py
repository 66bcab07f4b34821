"""One primal-dual interior-point method for every native problem.

`iteration` takes Mehrotra's steps and decides when to stop. `system` assembles each Newton system,
which `linalg` factorises. A norm enters as a `Term`, whose derivation is in `terms`:

    Magnitudes     the sum of |r| for one coordinate         l1 and quantiles
    SumOfLengths   the sum of the bounds t on |r|            l1
    LimitedSum     a limit on that sum                       the tie-break of l1
    SharedBound    one bound on every |r|, least or fixed    linf and its tie-break
    Hinges         hinges on r or on t                       expectile, deadzone and cvar
"""
