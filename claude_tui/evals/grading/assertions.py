"""Check a reply against the assertions of a promptfoo test, such as `icontains: paris`."""

import json
import re
import warnings
from collections.abc import Callable, Sequence
from itertools import islice

from claude_tui.evals.eval_types import Assertion
from claude_tui.time_limit import call_with_time_limit

_LONGEST_SEARCH_SECONDS = 1
_MAX_JSON_STARTS = 100


def matches_regex(pattern: str, text: str) -> bool:
    """Return True if the pattern is found in the text. Raise `TimeoutError` if that takes too long."""
    return call_with_time_limit(_LONGEST_SEARCH_SECONDS, _search, pattern, text)


def _search(pattern: str, text: str) -> bool:
    with warnings.catch_warnings(action="ignore"):  # Python warns of syntax that may change its meaning.
        return re.search(pattern, text) is not None


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _contains_json(text: str) -> bool:
    for start in islice(re.finditer(r"[{\[]", text), _MAX_JSON_STARTS):
        try:
            json.JSONDecoder().raw_decode(text, start.start())
        except (ValueError, RecursionError):
            continue
        return True
    return False


# Each check takes the reply and the assertion's values.
CHECKS: dict[str, Callable[[str, Sequence[str]], bool]] = {
    "equals": lambda reply, values: reply.strip() == values[0],
    "contains": lambda reply, values: values[0] in reply,
    "icontains": lambda reply, values: values[0].lower() in reply.lower(),
    "contains-any": lambda reply, values: any(value in reply for value in values),
    "contains-all": lambda reply, values: all(value in reply for value in values),
    "icontains-any": lambda reply, values: any(value.lower() in reply.lower() for value in values),
    "icontains-all": lambda reply, values: all(value.lower() in reply.lower() for value in values),
    "starts-with": lambda reply, values: reply.lstrip().startswith(values[0]),
    "regex": lambda reply, values: matches_regex(values[0], reply),
    "is-json": lambda reply, values: _is_json(reply),
    "contains-json": lambda reply, values: _contains_json(reply),
}


def assertion_holds(assertion: Assertion, reply: str) -> bool:
    is_negated = assertion.kind.startswith("not-")
    return CHECKS[assertion.kind.removeprefix("not-")](reply, assertion.values) != is_negated
