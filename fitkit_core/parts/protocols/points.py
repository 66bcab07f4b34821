"""What the parts must do that see the points before a fit: screens and parameterizations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from collections.abc import Sequence

    from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Sample:
    """The data as a screen or a parameterization sees them, before anything is fitted.

    Parameters
    ----------
    points : ndarray of shape (n, d)
        The points or values.
    t : ndarray of shape (n,) or (n, 2), optional
        Their parameters or sites, if the caller gave them.
    axes : int, default 1
        1 for a curve or function, or 2 for a surface or height field.
    closed : bool, default False
        Whether the model is periodic.
    ordered : bool, default True
        Whether the rows follow the curve, if there is no `t`.
    triangles : ndarray of int of shape (m, 3), optional
        The rows of the corners of each triangle, if the points are a mesh and there is no `t`.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Sample
    >>> from fitkit_core.registry import Kind, create
    >>> x = np.linspace(0, 1, 50)
    >>> values = np.where(np.arange(50) == 20, 9, x)[:, None]
    >>> np.flatnonzero(create(Kind.SCREEN, "neighbours").screen(Sample(values, x)).outliers)
    array([20])
    """

    points: FloatArray
    t: FloatArray | None = None
    axes: int = 1
    closed: bool = False
    ordered: bool = True
    triangles: IntArray | None = None


@dataclass(frozen=True, eq=False)
class Screening:
    """A screen's answer: which points are gross outliers, and why.

    Parameters
    ----------
    outliers : ndarray of bool of shape (n,)
        A mask of the gross outliers.
    reason : str, optional
        Why they are, in words that follow "points, which " in the fit's note.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Screening
    >>> values = np.array([1.0, -999, 3])
    >>> Screening(values == -999, "hold the marker of a missing value").outliers
    array([False,  True, False])
    """

    outliers: BoolArray
    reason: str = ""


class Screen(Protocol):
    """The protocol of a screen, which finds gross outliers before they can mislead the fit.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import Screening
    >>> class Sentinels:
    ...     def screen(self, sample):
    ...         return Screening((sample.points == -999).any(axis=1), "hold the value -999")
    >>> x = np.arange(30.0)
    >>> fit = fit_function(x, np.where(x == 7, -999, x), norm="l1", screen=Sentinels())
    >>> np.flatnonzero(fit.excluded)
    array([7])
    """

    def screen(self, sample: Sample) -> Screening:
        """Find the gross outliers.

        Parameters
        ----------
        sample : Sample
            The data, which must be left unchanged.

        Returns
        -------
        Screening
            A mask of the rows against which there is evidence, and the reason.
        """


@dataclass(frozen=True, eq=False)
class Parameters:
    """A parameterization's answer: where each point lies along a curve or on a surface.

    Parameters
    ----------
    t : ndarray of shape (n,) or (n, 2)
        The parameters on [0, 1] or the unit square, in the order of the points. On a closed curve,
        1 is the same place as 0.
    notes : tuple of str, optional
        Sentences for the notes of the fit.
    strays : ndarray of bool of shape (n,), optional
        A mask of the outliers: points that seem not to belong to the shape, whose t is only a
        guess.
    ordered : bool, default True
        Whether t follows the order of the rows.
    closed : bool, default False
        Whether a surface meets itself along u, so that 1 is the same place as 0.
    warnings : tuple of str, optional
        Doubts about the parameters, of which the caller is warned.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.PARAM, "uniform").parameters(np.eye(3), closed=False).t
    array([0. , 0.5, 1. ])
    """

    t: FloatArray
    notes: tuple[str, ...] = ()
    strays: BoolArray | None = None
    ordered: bool = True
    closed: bool = False
    warnings: tuple[str, ...] = ()


class Parameterization(Protocol):
    """The protocol of a part that gives each point of a curve its first parameter.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> points = np.array([[0.0, 0], [1, 0], [1, 3]])
    >>> create(Kind.PARAM, "chord").parameters(points, closed=False).t
    array([0.  , 0.25, 1.  ])
    """

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """Give each point a parameter on [0, 1].

        Parameters
        ----------
        points : ndarray of shape (n, d)
            The points. Those of a closed curve do not repeat the first.
        closed : bool
            Whether the curve is closed.

        Returns
        -------
        Parameters
            The parameters.
        """


class SurfaceParameterization(Protocol):
    """The protocol of a part that gives each point of a surface its first two parameters.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> points = np.mgrid[0:3, 0:3, 0:1].reshape(3, -1).T.astype(float)
    >>> create(Kind.PARAM, "grid:rows=3").surface_parameters(points).t[5]
    array([0.5, 1. ])
    """

    def surface_parameters(self, points: FloatArray) -> Parameters:
        """Give each point two parameters on the unit square.

        Parameters
        ----------
        points : ndarray of shape (n, d)
            The points.

        Returns
        -------
        Parameters
            The (n, 2) parameters.
        """


class Informed(Protocol):
    """A capability of a parameterization that is told of the outliers, and may offer a choice.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Sample
    >>> from fitkit_core.registry import Kind, create
    >>> x = np.linspace(0, 1, 30)
    >>> proposals = create(Kind.PARAM, "auto").proposals(Sample(np.column_stack([x, x**2])), None)
    >>> proposals[0].t.shape
    (30,)
    """

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> Sequence[Parameters]:
        """Propose sets of parameters, of which the selector takes the best.

        Parameters
        ----------
        sample : Sample
            The data.
        outliers : ndarray of bool of shape (n,) or None
            A mask of the screened points, which should not shape the parameters. It is None if no
            screen has run.

        Returns
        -------
        sequence of Parameters
            One or more sets, each with a parameter for every row.
        """


class Reordering(Protocol):
    """A capability of a parameterization for points in no order.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.PARAM, "cloud").reorders
    True
    """

    @property
    def reorders(self) -> bool:
        """True, which tells the screen that the order of the rows means nothing."""
