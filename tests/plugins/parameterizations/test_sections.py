import numpy as np
import pytest
import scans

from fitkit_core import InputError, fit_surface, read_points
from fitkit_core.plugin import Sample
from fitkit_plugins.parameterizations import Auto, Sections

SURFACES = {
    "blade": (scans.blade, True),
    "scroll": (scans.scroll, False),
    "pipe": (scans.of_tube("pipe"), True),
    "ring": (scans.of_tube("ring"), True),
}
QUICK = {"size": (24, 6), "distance": "parametric"}


@pytest.mark.parametrize(
    ("name", "most"), [("blade", 70), ("scroll", 70), ("scroll", 50), ("pipe", 50)]
)
def test_sections_that_start_anywhere_and_run_either_way_do_not_twist(name, most):
    surface, closed = SURFACES[name]
    fit = fit_surface(np.vstack(scans.sections(surface, closed, sigma=0.001, most=most)), **QUICK)
    assert f"9 {'closed' if closed else 'open'} sections" in str(fit.notes)
    assert fit.model.space.axes[0].closed == closed
    assert scans.distance(fit.model, surface) < 0.01


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SURFACES)
def test_ragged_sections_are_split_in_any_frame(name, seed):
    made = scans.sections(*SURFACES[name], sigma=0.003, mixed=False, seed=seed)
    sample = Sample(1e3 * np.vstack(made) @ scans.TURN + 5e6, axes=2)
    v = Auto().proposals(sample, None)[0].t[:, 1]
    assert np.unique(v, return_counts=True)[1].tolist() == [len(each) for each in made]


def test_outliers_neither_split_nor_bend_the_sections():
    points = np.vstack(scans.sections(scans.blade, True, sigma=0.001))
    points[5::23] += np.random.default_rng(0).normal(0, 3, points[5::23].shape)
    fit = fit_surface(points, norm="l1", **QUICK)
    assert scans.distance(fit.model, scans.blade) < 0.015


def test_a_closed_surface_can_start_another_fit():
    points = np.vstack(scans.sections(scans.blade, True, sigma=0.001))
    again = fit_surface(points, start=fit_surface(points, **QUICK), distance="parametric")
    assert again.model.closed
    assert scans.distance(again.model, scans.blade) < 0.01


def test_counts_can_be_given_and_closing_declined():
    made = scans.sections(scans.blade, True)
    points, counts = np.vstack(made), ",".join(str(len(each)) for each in made)
    fit = fit_surface(points, param=f"sections:counts={counts}", closed=False, **QUICK)
    assert not fit.model.space.axes[0].closed
    assert fit.t == pytest.approx(Sections().surface_parameters(points).t)


@pytest.mark.parametrize(
    ("param", "message"),
    [
        ("sections", "section by section"),
        ("sections:counts=7", "two or more sections of 7"),
        ("sections:counts=58,2", "at least 3"),
    ],
)
def test_points_that_are_no_sections_are_refused(param, message):
    with pytest.raises(InputError, match=message):
        fit_surface(np.random.default_rng(0).random((60, 3)), param=param)


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("rings", [False, True])
def test_a_grid_closes_in_the_direction_that_comes_back(rings, repeats):
    vase = scans.of_tube("vase")
    grid = vase(scans.lattice(31, 20)).reshape(31, 20, 3)[: 30 + repeats]
    points = (grid.swapaxes(0, 1) if rings else grid).reshape(-1, 3)
    fit = fit_surface(points, closed=True, size=(12, 12), distance="parametric")
    assert "param=grid" in fit.notes[0]
    assert scans.distance(fit.model, vase) < 0.005
    assert "closed=True" in Auto().surface_parameters(points).notes[-1]


def test_a_flat_grid_does_not_close():
    with pytest.raises(InputError, match="neither direction"):
        fit_surface(scans.scroll(scans.lattice(20, 12)), closed=True)


def test_the_impeller_blade_becomes_a_valid_closed_face(data, tmp_path):
    from OCP.BRepAdaptor import BRepAdaptor_Surface
    from OCP.BRepCheck import BRepCheck_Analyzer
    from OCP.STEPControl import STEPControl_Reader
    from OCP.TopAbs import TopAbs_FACE
    from OCP.TopExp import TopExp_Explorer
    from OCP.TopoDS import TopoDS

    fit = fit_surface(read_points(data / "surfaces/blade-sections.xyz"), tol=0.02)
    assert fit.distances.max() <= 0.02
    assert "11 closed sections of 200 to 201 points" in str(fit.notes)
    fit.save(tmp_path / "blade.step")
    reader = STEPControl_Reader()
    reader.ReadFile(str(tmp_path / "blade.step"))
    reader.TransferRoots()
    assert BRepCheck_Analyzer(reader.OneShape()).IsValid()
    face = TopExp_Explorer(reader.OneShape(), TopAbs_FACE).Current()
    assert BRepAdaptor_Surface(TopoDS.Face(face)).IsUClosed()
