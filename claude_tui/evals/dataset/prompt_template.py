"""A prompt made from a row's columns."""

import re
import unicodedata
from collections.abc import Mapping

from claude_tui.errors import UsageError

# Other braces, as in JSON or code, are only text.
_PLACE = re.compile(r"\{\{ *(\w[^{}\n]*?)(?<! ) *\}\}|\{(\w[^{}\n]*)\}")
_SURELY_A_NAME = re.compile(r"[\w .-]+")


def column_name(typed: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", typed).casefold().split()).strip("\ufeff\u200b:")


class Template:
    """`{{name}}` is filled too if there is such a column, and else stands for `{name}` itself."""

    def __init__(self, text: str) -> None:
        self._text = text
        places = _PLACE.findall(text)
        names = (single for _, single in places if _SURELY_A_NAME.fullmatch(single))
        self.needs = list(dict.fromkeys(map(column_name, names)))
        self.may_use = [column_name(double or single) for double, single in places]
        if not places:
            raise UsageError("The template has no {column}, so every prompt would be the same.")

    def fill(self, row: Mapping[str, str]) -> str:
        def value(found: re.Match[str]) -> str:
            return row.get(column_name(found[1] or found[2]), f"{{{found[1] or found[2]}}}")

        return _PLACE.sub(value, self._text)
