"""What the stages decide and doubt, as values that become a fit's notes at the end."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum, auto
from typing import TypedDict


class Topic(Enum):
    """What an event is about. A fit has one answer to each, so a later event supersedes."""

    ORDER = auto()
    CLOSING = auto()
    PARAMETERS = auto()
    SIZE = auto()
    SMOOTHING = auto()
    SCALE = auto()
    FEET = auto()
    NURBS_WEIGHTS = auto()
    SEPARATION = auto()


class Event(str):
    """A decision or a doubt. Code goes by its `topic` and `is_warning`, and never by its words.

    It is a str because the `notes` that parts receive and return are tuples of sentences. A
    part's plain sentence is an event without a topic.
    """

    topic: Topic | None
    is_warning: bool

    def __new__(cls, sentence: str, topic: Topic | None = None, is_warning: bool = False) -> Event:
        event = super().__new__(cls, sentence)
        event.topic, event.is_warning = topic, is_warning
        return event


def warning(sentence: str) -> Event:
    """A doubt that the caller is warned of, even if the status is good."""
    return Event(sentence, is_warning=True)


def is_warning(note: str | None) -> bool:
    """Whether a note is a doubt, and not a plain sentence."""
    return isinstance(note, Event) and note.is_warning


def standing(notes: Iterable[str]) -> tuple[Event, ...]:
    """The last event on each topic, in the place of the first, and the others once each."""
    latest: dict[Topic | str, Event] = {}
    for note in notes:
        event = note if isinstance(note, Event) else Event(note)
        latest[event.topic or event] = event
    return tuple(latest.values())


class Notes(TypedDict):
    """The fields of a result: plain sentences, and those of them that the caller is warned of."""

    notes: tuple[str, ...]
    _warnings: tuple[str, ...]


def concluded(*groups: Iterable[str]) -> Notes:
    """The events that stand at the end of a fit, with the warnings last."""
    events = sorted(standing(note for group in groups for note in group), key=is_warning)
    doubts = filter(is_warning, events)
    return Notes(notes=tuple(map(str, events)), _warnings=tuple(map(str, doubts)))
