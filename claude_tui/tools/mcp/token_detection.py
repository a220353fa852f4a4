"""Finds secret tokens in an MCP server's settings, by the name of a value or by what it looks like.

The detection is a heuristic, so it can miss a token or mistake another value for one.
"""

import re
from collections.abc import Callable, Mapping, Sequence

Replace = Callable[[str, str], str]
"""A callback that takes a token's name and the token, and returns the text to put in the token's place."""

# Names are compared as lower-case words joined by `_`.
_CERTAIN_TOKEN_NAME = re.compile(
    r"(token|secret|password|passwd|passphrase|credentials?|authorization|cookie|jwt|bearer|pgpass)$"
    r"|(^|_)(pass|pwd|pw|pat)$|^key$|(api|access|secret|private|license|auth|subscription|master)_?key$"
)
_POSSIBLE_TOKEN_NAME = re.compile(r"(^|_)(key|auth|token|secret|password|sig)(_|$)")
_NON_TOKEN_NAME = re.compile(r"^no_|_(id|file|path|dir|url|uri|endpoint|host|type|mode|name|username)$")
_LETTERS_AND_DIGITS = re.compile(r"(?=.*\d)(?=.*[A-Za-z])[^\s@]{8,}")
_SWITCH_OR_LOCATION = re.compile(
    r"|true|false|none|https?://.*|(~|\.\.?)/.*|[A-Za-z]:\\.*|/[a-z0-9_./-]*|\S*\.(json|pem|txt|key|ya?ml)|\$\w+"
)
UNFILLED_VALUE = re.compile(r"<[^<>]+>|(?<![a-z])your[-_ ]\w|[-_]here$|^x{4,}$|^\.\.\.$", re.IGNORECASE)
_SCHEME = re.compile(r"(bearer|basic|token|apikey) +(?=\S+$)", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"(\$\{[^{}]*\})")
_PLACEHOLDER_WITH_DEFAULT = re.compile(r"\$\{(\w+):-([^{}]+)\}")
_FIELD = re.compile(  # Matches --token X, ?key=X, Password=X or "secret": "X" within a longer value.
    r"""(?:(?<!\S)--(?P<flag>[\w-]+) +(?!-)|(?<![\w.-])(?P<name>[\w.-]+)["']?(?:=|: *(?!//)))["']?"""
    r"""(?i:bearer +|basic +)?(?=(?P<token>[^\s&;"']+))"""
)
_SHAPES = (
    r"://[^\s/:@]*+:(?!\d+/)((?:(?!://)\S)+)@",  # The password in a URL.
    r"/(?:hooks\.slack\.com/services|api/webhooks)/([\w/-]+)",
    r"(?<![\w-])((?:sk|pk|rk)[-_][\w-]{16,}|(?:gh[pousr]|github_pat|ntn|hf|lin_api)_\w{16,})",
    r"(?<![\w-])((?:xox.|glpat|tvly)-[\w-]{10,}|eyJ[\w-]+\.[\w-]+\.[\w-]+|AIza[\w-]{30,})",
)
# A long string that mixes letters and digits. After `@`, `#` or `:`, such a string is a commit or a hash.
_RANDOM_STRING = re.compile(r"(?<![\w@#:-])((?=(?:[\w-]*?\d[A-Za-z]){3})[\w-]{32,})")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)


def replace_in_value(name: str, value: str, replace: Replace) -> str:
    """Return `value` with each secret token in it replaced by the result of `replace(name, token)`.

    `name` is the name of the variable, header or flag that has this value. A `${...}` placeholder is left
    unchanged, except that a token in its default value, as in `${KEY:-token}`, is replaced.
    """

    def replace_in_default(match: re.Match[str]) -> str:
        token_name = match[1] if _is_token_by_name(match[1], match[2]) else name
        return f"${{{match[1]}:-{replace_in_value(token_name, match[2], replace)}}}"

    value = _PLACEHOLDER_WITH_DEFAULT.sub(replace_in_default, value)
    scheme_match = _SCHEME.match(value)
    scheme = scheme_match[0] if scheme_match else ""
    after_scheme = value[len(scheme) :]
    # After a scheme such as "Bearer", the value is treated as a token whatever its name is.
    name_to_check = "token" if scheme else name
    if "${" not in value and _is_token_by_name(name_to_check, after_scheme):
        return scheme + replace(name, after_scheme)
    parts = _PLACEHOLDER.split(value)
    for index in range(0, len(parts), 2):  # The placeholders are at the odd indexes.
        parts[index] = _within(name, parts[index], replace)
    return "".join(parts)


def replace_in_table(table: Mapping[str, str], replace: Replace) -> dict[str, str]:
    """Return a copy of `table` with each secret token replaced by the result of `replace(name, token)`.

    `table` maps the names of environment variables or HTTP headers to their values.
    """
    return {name: replace_in_value(name, value, replace) for name, value in table.items()}


def replace_in_arguments(arguments: Sequence[str], replace: Replace) -> list[str]:
    """Return a copy of `arguments` with each secret token replaced by the result of `replace(name, token)`.

    `arguments` is a command line. Tokens are found in forms such as `--api-key X`, `--token=X`, `-e TOKEN=X`
    and `--header "Authorization: Bearer X"`.
    """
    replaced = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_flag_value = re.fullmatch(r"-[\w-]+", previous) and re.fullmatch(r"[^\s-]\S*", argument)
        name = previous.lstrip("-") if is_flag_value else "argument"
        replaced.append(replace_in_value(name, argument, replace))
    return replaced


def _is_token_by_name(name: str, value: str) -> bool:
    """Return True if `value` is probably a secret token, because its `name` suggests one.

    Return False for a value such as "true", a path, a URL, or sample text such as `<your-key>`.
    """
    words = _to_snake_case(name)
    if _NON_TOKEN_NAME.search(words) or _SWITCH_OR_LOCATION.fullmatch(value) or UNFILLED_VALUE.search(value):
        return False
    return bool(
        _CERTAIN_TOKEN_NAME.search(words)
        or (_POSSIBLE_TOKEN_NAME.search(words) and _LETTERS_AND_DIGITS.fullmatch(value))
    )


def _to_snake_case(name: str) -> str:
    """Convert a name such as `apiKey` or `API-KEY` to lower-case words joined by underscores."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", "_", name).strip("_").lower()


def _within(name: str, text: str, replace: Replace) -> str:
    """Return `text` with each secret token inside it replaced by the result of `replace(name, token)`.

    `text` is a longer value, such as a URL or a connection string. `name` is the name of the variable, header
    or flag that has this value.
    """
    fields = (
        field
        for field in _FIELD.finditer(text)
        if _is_token_by_name(field["flag"] or field["name"], field["token"])
    )
    spans = [field.span("token") for field in fields]
    spans += [match.span(1) for shape in _SHAPES for match in re.finditer(shape, text)]
    if not _to_snake_case(name).endswith("_id"):
        for match in _RANDOM_STRING.finditer(text):
            # A UUID is an ordinary ID and not a token, unless it is part of a URL.
            if "://" in text or not _UUID.fullmatch(match[1]):
                spans.append(match.span(1))
    result = ""
    position = 0
    for start, end in sorted(spans, key=lambda span: (span[0], -span[1])):
        if start >= position and not UNFILLED_VALUE.search(text[start:end]):
            result += text[position:start] + replace(name, text[start:end])
            position = end
    return result + text[position:]
