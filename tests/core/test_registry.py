import sys

import numpy as np
import pytest
from distributions import install

from fitkit_core import InputError, fit_function, load, read_points
from fitkit_core.parts import registry

X = np.linspace(0, 1, 20)
HEAD = "from fitkit_core.plugin import *\n"


def offering(hook, result):
    return f"@hookimpl\ndef {hook}():\n    return {result}\n"


@pytest.fixture
def add(tmp_path, monkeypatch):
    """Installs a plugin, and has the registry loaded afresh."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_installed", None)
    names = []

    def add(name, source):
        install(tmp_path, name, HEAD + source)
        monkeypatch.syspath_prepend(tmp_path)  # This clears the caches of the import system.
        names.append(name.replace("-", "_"))

    yield add
    for name in names:
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import no_such_module", "ModuleNotFoundError"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        (offering("fitkit_norm", "{}"), "Did you mean 'fitkit_norms'"),
        ("def fitkit_norms(): return {}", "Put @hookimpl above it"),
        ("", "It has no hooks"),
        (offering("fitkit_norms", "1 / 0"), "ZeroDivisionError"),
        (offering("fitkit_norms", "[Loss]"), "must return a dictionary"),
        (offering("fitkit_norms", "{'a': object()}"), "Offer its class"),
        (offering("fitkit_norms", "{'a:b': Loss}"), "the name 'a:b'"),
    ],
)
def test_a_broken_plugin_is_reported_once_and_costs_only_its_own_parts(add, source, reason):
    add("broken", source + ("\n" + offering("fitkit_bases", "{'lost': dict}")) * bool(source))
    add("sound", offering("fitkit_norms", "{'kept': dict}"))
    with pytest.warns(UserWarning, match=f"of broken is left out.*{reason}") as caught:
        statuses = [fit_function(X, X**2, size=4).status for _ in range(2)]
    assert (statuses, len(caught)) == (["optimal"] * 2, 1)
    assert registry.create(registry.Kind.NORM, "kept") == {}
    with pytest.raises(InputError, match=f"broken failed to load.*{reason}"):
        fit_function(X, X, basis="lost")


def test_a_plugin_may_print_and_fit_while_it_is_imported(add, capsys):
    source = "import fitkit_core\nprint(fitkit_core.fit_function([0, 1], [0, 1]).status)\n"
    add("eager", source + offering("fitkit_norms", "{'kept': dict}"))
    assert registry.installed().troubles() == []
    assert capsys.readouterr() == ("", "optimal\n")


RIVAL = """
from fitkit_plugins.bases import BSpline
from fitkit_plugins.solvers import Lstsq
class Spline(BSpline): pass
class Keen(Lstsq):
    def assess(self, problem): return Accept(1000)
"""


def test_a_clash_names_both_packages_and_either_can_be_asked_for(add, tmp_path):
    fit_function(X, X**2, size=4).save(tmp_path / "ours.json")
    registry._installed = None
    add("the_rival", RIVAL + offering("fitkit_bases", "{'BSpline': Spline}"))
    both = "'bspline' is offered by both fitkit-curves and the_rival"
    with pytest.warns(UserWarning, match=both), pytest.raises(InputError, match=both):
        fit_function(X, X)
    fit_function(X, X**2, size=4, basis="the-rival/bspline").save(tmp_path / "theirs.json")
    bases = [load(tmp_path / name).space.basis for name in ("ours.json", "theirs.json")]
    assert [type(basis).__name__ for basis in bases] == ["BSpline", "Spline"]


def test_an_outside_part_wins_over_a_later_built_in_of_its_name(add, recwarn):
    source = "from fitkit_plugins.norms import L1\nclass Mine(L1): pass\n"
    add("older", source + offering("fitkit_norms", "{'cvar': Mine}"))
    theirs, ours, l1 = (
        fit_function(X, X**2, size=2, norm=norm) for norm in ("cvar", "fitkit-curves/cvar", "l1")
    )
    assert (theirs.norm, ours.norm) == ("cvar", "fitkit-curves/cvar")
    assert theirs.objective == l1.objective
    assert ours.objective == pytest.approx(np.sort(ours.distances)[-2:].mean())
    assert not recwarn.list
    assert not registry.installed().clashes()


def test_auto_says_whose_solver_it_took(add):
    add("rival", RIVAL + offering("fitkit_solvers", "{'lstsq': Keen}"))
    with pytest.warns(UserWarning, match="fitkit-curves and rival"):
        assert fit_function(X, X**2, size=4).solver == "rival/lstsq"


def test_a_clash_of_readers_or_writers_is_an_error(add, tmp_path):
    hooks = offering("fitkit_readers", "{'text': dict}") + offering(
        "fitkit_writers", "{'csv': dict}"
    )
    add("rival", hooks)
    with pytest.warns(UserWarning, match="fitkit-curves and rival"):
        fit = fit_function(X, X**2, size=4)
    with pytest.raises(InputError, match="writer 'csv' is offered by both fitkit-curves and rival"):
        fit.save(tmp_path / "a.csv")
    (path := tmp_path / "b.csv").write_text("1,2\n3,4\n")
    with pytest.raises(InputError, match="reader 'text' is offered by both"):
        read_points(path)
    assert read_points(path, reader="fitkit-curves/text").tolist() == [[1, 2], [3, 4]]


def test_an_unknown_name_or_option_lists_the_right_ones():
    with pytest.raises(InputError, match=r"Did you mean 'huber'.*l1, l1-coordinate"):
        fit_function(X, X, norm="hubert")
    with pytest.raises(InputError, match="Choose from: q, tiebreak"):
        fit_function(X, X, norm="quantile:level=0.9")


def test_readers_of_two_packages_that_are_equally_sure_are_both_named(add, tmp_path):
    reader = "class Mine:\n    def rank(self, source): return 1\n"
    add("rival", reader + offering("fitkit_readers", "{'mine': Mine}"))
    (path := tmp_path / "a.csv").write_text("1,2\n3,4\n")
    with pytest.raises(InputError, match="mine of rival and text of fitkit-curves"):
        read_points(path)


def test_a_built_in_that_was_imported_directly_is_known_by_its_name(monkeypatch):
    from fitkit_plugins.families import Cone

    monkeypatch.setattr(registry, "_installed", None)
    assert registry.name_of(Cone()) == "cone"
