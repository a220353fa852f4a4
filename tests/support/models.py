"""What each model accepts."""

import re
from typing import NamedTuple

EFFORTS = ("low", "medium", "high", "xhigh", "max")
NO_XHIGH = ("low", "medium", "high", "max")
UP_TO_HIGH = EFFORTS[:3]

ALWAYS = ("adaptive",)
ADAPTIVE = ("adaptive", "disabled")
BUDGET = ("enabled", "disabled")
EITHER = ("adaptive", "enabled", "disabled")


class Model(NamedTuple):
    name: str
    version: tuple
    max_tokens: int
    thinking: tuple
    efforts: tuple

    @property
    def binds_thinking(self):
        return self.version >= (5, 1)

    @property
    def needs_low_effort_to_stop_thinking(self):
        return self.name in ("sonnet-5-5", "haiku-5-5", "opus-5")


_TABLE = [
    ("fable-5-2 mythos-5-2 fable-5-1 mythos-5-1 fable-5 mythos-5 opus-5-5", 128_000, ALWAYS, EFFORTS),
    ("sonnet-5-5", 128_000, ("adaptive", "between_tools"), EFFORTS),
    ("haiku-5-5 opus-5 sonnet-5 opus-4-8 opus-4-7", 128_000, ADAPTIVE, EFFORTS),
    ("opus-4-6 sonnet-4-6", 128_000, EITHER, NO_XHIGH),
    ("opus-4-5", 64_000, BUDGET, UP_TO_HIGH),
    ("sonnet-4-5 haiku-4-5 sonnet-4", 64_000, BUDGET, ()),
    ("opus-4-1 opus-4", 32_000, BUDGET, ()),
    ("sonnet-3-7", 128_000, BUDGET, ()),  # Its limit is unconfirmed, so allow the most.
    ("haiku-3-5", 8192, ("disabled",), ()),
    ("haiku-3", 4096, ("disabled",), ()),
]
MODELS = {
    name: Model(name, tuple(map(int, name.split("-")[1:])), *limits)
    for names, *limits in _TABLE
    for name in names.split()
}

_FAMILY_FIRST = re.compile(r"claude-(?P<family>[a-z]+)-(?P<version>\d(-\d\d?)?)(?!\d)")
_VERSION_FIRST = re.compile(r"claude-(?P<version>\d(-\d)?)-(?P<family>[a-z]+)")


def find(model_id):
    """The model behind any platform's spelling of its ID, or None."""
    match = _FAMILY_FIRST.search(model_id) or _VERSION_FIRST.search(model_id)
    return match and MODELS.get(f"{match['family']}-{match['version'].removesuffix('-0')}")
