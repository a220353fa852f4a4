"""Templates that build a prompt from the columns of a row."""

import re
import unicodedata
from collections.abc import Mapping

from claude_tui.errors import UsageError

# Any other braces, such as those in JSON or code, are ordinary text.
_PLACEHOLDER = re.compile(r"\{\{ *(\w[^{}\n]*?)(?<! ) *\}\}|\{(\w[^{}\n]*)\}")
_PLAIN_NAME = re.compile(r"[\w .-]+")


def normalize_column_name(typed: str) -> str:
    """Normalize a column name, so that differences in case, spacing and Unicode form do not matter."""
    return " ".join(unicodedata.normalize("NFKC", typed).casefold().split()).strip("\ufeff\u200b:")


class Template:
    """A prompt with placeholders, such as "Translate {text}", that is filled in from each row of a data file.

    `{text}` requires every row to have a column named "text". `{{text}}` makes that column optional.
    """

    def __init__(self, text: str) -> None:
        self._text = text
        placeholders = _PLACEHOLDER.findall(text)
        # Only a plain name is required. Other text in single braces may be JSON or code.
        names = (single for _, single in placeholders if _PLAIN_NAME.fullmatch(single))
        self.required_columns = list(dict.fromkeys(map(normalize_column_name, names)))
        self.referenced_columns = [normalize_column_name(double or single) for double, single in placeholders]
        if not placeholders:
            raise UsageError("The template has no {column} placeholder, so every prompt would be the same.")

    def fill(self, row: Mapping[str, str]) -> str:
        """Return the prompt, with each placeholder replaced by a value from `row`.

        The placeholders `{name}` and `{{name}}` both take the value of the column `name`. If `row` has no
        such column, both become the literal text `{name}`."""

        def replacement(match: re.Match[str]) -> str:
            name = match[1] or match[2]
            return row.get(normalize_column_name(name), f"{{{name}}}")

        return _PLACEHOLDER.sub(replacement, self._text)
