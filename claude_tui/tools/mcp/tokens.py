"""Finding the tokens in a server's entry, by the name that a value has or by its shape."""

import re
from collections.abc import Callable, Mapping, Sequence

Replace = Callable[[str, str], str]
"""Given a name for a token and the token, returns what takes its place."""

_SECRET_NAME = re.compile(
    r"key|token|secret|passw|pwd$|credential|auth|cookie|jwt|(^|[_-])(pat|pass|sig)$", re.I
)
_NAMES_A_PLACE = re.compile(r"[_-](file|path|dir|url|uri|endpoint|host|type|mode|method|name|timeout)$", re.I)
_NO_TOKEN = re.compile(r"(true|false|none|\d{1,5}|(~|\.\.?)?/[\w./ @-]*|[A-Za-z]:\\.*|https?://.*)?", re.I)
_SCHEME = re.compile(r"(bearer|basic|token|apikey) +", re.I)
_PLACEHOLDER = re.compile(r"(\$\{[^{}]*\})")
_WITH_A_DEFAULT = re.compile(r"\$\{(\w+):-([^{}]+)\}")
_SHAPES = re.compile(
    r"://[^\s/:@]*:(?P<password>[^\s/]+)@"
    r"|(?:^|[?&;\s{,])[\"']?[\w.-]*(?i:key|token|secret|password|pwd|auth|authorization|sig)[\"']?\s*[=:]\s*[\"']?"
    r"(?i:bearer +|basic +)?(?P<field>[^\s&;,\"'/~][^\s&;,\"']{5,})"
    r"|(?<![\w-])(?P<known>(?:sk|pk|rk)[-_][\w-]{16,}|(?:gh[pousr]|github_pat|ntn|hf|lin_api)_\w{16,}"
    r"|(?:xox.|glpat|tvly)-[\w-]{10,}|eyJ[\w-]+\.[\w-]+\.[\w-]+|AIza[\w-]{30,})"
    r"|(?<![\w:-])(?P<random>(?=[\w-]*[a-z])(?=[\w-]*\d[A-Za-z]+\d[\w-]*\d[A-Za-z]+\d)[\w-]{32,})"
)


def in_value(name: str, value: str, replace: Replace) -> str:
    """The value of a variable, a header or a flag of that name. A `${...}` in it stays."""
    value = _WITH_A_DEFAULT.sub(
        lambda found: f"${{{found[1]}:-{in_value(f'{name}_{found[1]}', found[2], replace)}}}", value
    )
    scheme = found[0] if (found := _SCHEME.match(value)) else ""
    is_named_so = _SECRET_NAME.search(name) and not _NAMES_A_PLACE.search(name)
    if (scheme or is_named_so) and "${" not in value and not _NO_TOKEN.fullmatch(value):
        return scheme + replace(name, value[len(scheme) :])

    def by_shape(found: re.Match[str]) -> str:
        start, end = (at - found.start() for at in found.span(found.lastgroup or 0))
        return found[0][:start] + replace(name, found[0][start:end]) + found[0][end:]

    parts = _PLACEHOLDER.split(value)
    return "".join(part if number % 2 else _SHAPES.sub(by_shape, part) for number, part in enumerate(parts))


def in_table(table: Mapping[str, str], replace: Replace) -> dict[str, str]:
    return {name: in_value(name, value, replace) for name, value in table.items()}


def in_arguments(arguments: Sequence[str], replace: Replace) -> list[str]:
    """As in `--api-key X`, `--token=X`, `-e TOKEN=X` or `--header "Authorization: Bearer X"`."""
    kept = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if found := re.fullmatch(r"(-*([\w.-]+)(?:=|: *(?!//)))(.*)", argument, re.DOTALL):
            kept.append(found[1] + in_value(found[2], found[3], replace))
        else:
            follows_a_flag = before.startswith("-") and "=" not in before and not argument.startswith("-")
            kept.append(in_value(before.lstrip("-") if follows_a_flag else "argument", argument, replace))
    return kept
