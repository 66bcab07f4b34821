import numpy as np
import pytest

from fitkit_plugins.parameterizations import Centripetal, Chord, Uniform

TRIANGLE = np.array([[0.0, 0], [9, 0], [9, 12]])  # Its sides are 9, 12 and 15.


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(("param", "power"), [(Uniform(), 0), (Centripetal(), 0.5), (Chord(), 1)])
def test_steps_are_a_power_of_the_chords(param, power, closed):
    steps = np.array([9.0, 12, 15])[: 2 + closed] ** power
    expected = np.array([0, steps[0], steps[0] + steps[1]]) / steps.sum()
    assert param.parameters(TRIANGLE, closed).t == pytest.approx(expected)


@pytest.mark.parametrize("param", [Uniform(), Centripetal(), Chord()])
def test_constant_points_get_even_steps(param):
    assert param.parameters(np.ones((3, 2)), False).t.tolist() == [0, 0.5, 1]


def test_a_repeated_point_repeats_its_chord_parameter():
    t = Chord().parameters(TRIANGLE[[0, 1, 1, 2]], False).t
    assert t[1] == t[2] == pytest.approx(9 / 21)
