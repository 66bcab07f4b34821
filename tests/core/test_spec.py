from dataclasses import dataclass
from typing import Literal

import pytest

from fitkit_core import InputError
from fitkit_core.parts import spec


@dataclass
class Part:
    count: int = 1
    scale: float | None = 1.0
    is_on: bool = False
    mode: Literal["fast", "QR"] = "fast"
    at: float | tuple[float, ...] = 0.0
    K: int = 0

    def __post_init__(self):
        if self.count < 0:
            raise ValueError("count is negative")


def build(text, factory=Part):
    return spec.build(spec.parse(text), factory)


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("part", Part()),
        ("part:", Part()),
        (" Part : Count = 3 , scale=1e-3", Part(count=3, scale=1e-3)),
        ("part:scale=none,is-on=yes", Part(scale=None, is_on=True)),
        ("part:mode=qr,K=2", Part(mode="QR", K=2)),
        ("part:at=1,-2.5,count=2", Part(at=(1.0, -2.5), count=2)),
        ("part:at=4", Part(at=4.0)),
    ],
)
def test_options_are_converted_by_their_annotations(text, part):
    assert build(text) == part


def test_an_option_without_an_annotation_takes_the_type_that_it_looks_like():
    values = build("part:a=1,b=1.5,c=true,d=Text", lambda a, b, c, d: [a, b, c, d])
    assert values == [1, 1.5, True, "Text"]
    assert [type(value) for value in values] == [int, float, bool, str]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("part:scal=1", "Did you mean 'scale'. Choose from: K, at, count, is_on, mode, scale"),
        ("part:count=1.5", "count takes a whole number"),
        ("part:mode=slow", "mode takes fast, QR"),
        ("part:is_on=perhaps", "true or false"),
        ("part:3", "a value without a name"),
        ("part:count=1,count=2", "count twice"),
        ("part:count=-1", "part refuses its options: count is negative"),
    ],
)
def test_a_wrong_option_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        build(text)


def test_a_missing_option_is_named():
    with pytest.raises(InputError, match="Write part:at=VALUE"):
        build("part", lambda at: at)
