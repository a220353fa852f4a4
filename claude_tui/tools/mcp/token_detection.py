"""Finding the tokens in a server's entry, by the name that a value has or by its shape. It is a guess."""

import re
from collections.abc import Callable, Mapping, Sequence

Replace = Callable[[str, str], str]
"""Given a name for a token and the token, returns what takes its place."""

# Names are compared as lower-case words joined by `_`.
_SURELY_NAMES_ONE = re.compile(
    r"(token|secret|password|passwd|passphrase|credentials?|authorization|cookie|jwt|bearer|pgpass)$"
    r"|(^|_)(pass|pwd|pw|pat)$|^key$|(api|access|secret|private|license|auth|subscription|master)_?key$"
)
_MAY_NAME_ONE = re.compile(r"(^|_)(key|auth|token|secret|password|sig)(_|$)")
_NAMES_SOMETHING_ELSE = re.compile(r"^no_|_(id|file|path|dir|url|uri|endpoint|host|type|mode|name|username)$")
_LETTERS_AND_DIGITS = re.compile(r"(?=.*\d)(?=.*[A-Za-z])[^\s@]{8,}")
_SWITCH_OR_PLACE = re.compile(
    r"|true|false|none|https?://.*|(~|\.\.?)/.*|[A-Za-z]:\\.*|/[a-z0-9_./-]*|\S*\.(json|pem|txt|key|ya?ml)|\$\w+"
)
STILL_TO_FILL_IN = re.compile(r"<[^<>]+>|(?<![a-z])your[-_ ]\w|[-_]here$|^x{4,}$|^\.\.\.$", re.IGNORECASE)
_SCHEME = re.compile(r"(bearer|basic|token|apikey) +(?=\S+$)", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"(\$\{[^{}]*\})")
_WITH_A_DEFAULT = re.compile(r"\$\{(\w+):-([^{}]+)\}")
_FIELD = re.compile(  # --token X, ?key=X, Password=X; or "secret": "X", within a longer value
    r"""(?:(?<!\S)--(?P<flag>[\w-]+) +(?!-)|(?<![\w.-])(?P<name>[\w.-]+)["']?(?:=|: *(?!//)))["']?"""
    r"""(?i:bearer +|basic +)?(?=(?P<token>[^\s&;"']+))"""
)
_SHAPES = (
    r"://[^\s/:@]*+:(?!\d+/)((?:(?!://)\S)+)@",  # the password in a URL
    r"/(?:hooks\.slack\.com/services|api/webhooks)/([\w/-]+)",
    r"(?<![\w-])((?:sk|pk|rk)[-_][\w-]{16,}|(?:gh[pousr]|github_pat|ntn|hf|lin_api)_\w{16,})",
    r"(?<![\w-])((?:xox.|glpat|tvly)-[\w-]{10,}|eyJ[\w-]+\.[\w-]+\.[\w-]+|AIza[\w-]{30,})",
)
# Long, with letters and digits in turn. After `@`, `#` or `:` it is a commit or a digest.
_RANDOM = re.compile(r"(?<![\w@#:-])((?=(?:[\w-]*?\d[A-Za-z]){3})[\w-]{32,})")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)


def in_value(name: str, value: str, replace: Replace) -> str:
    """The value of a variable, a header or a flag of that name. A `${...}` in it stays."""

    def with_its_default(found: re.Match[str]) -> str:
        called = found[1] if _is_named_a_token(found[1], found[2]) else name
        return f"${{{found[1]}:-{in_value(called, found[2], replace)}}}"

    value = _WITH_A_DEFAULT.sub(with_its_default, value)
    scheme = found[0] if (found := _SCHEME.match(value)) else ""
    if "${" not in value and _is_named_a_token("token" if scheme else name, value[len(scheme) :]):
        return scheme + replace(name, value[len(scheme) :])
    parts = _PLACEHOLDER.split(value)
    return "".join(part if number % 2 else _within(name, part, replace) for number, part in enumerate(parts))


def in_table(table: Mapping[str, str], replace: Replace) -> dict[str, str]:
    return {name: in_value(name, value, replace) for name, value in table.items()}


def in_arguments(arguments: Sequence[str], replace: Replace) -> list[str]:
    """As in `--api-key X`, `--token=X`, `-e TOKEN=X` or `--header "Authorization: Bearer X"`."""
    kept = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        is_a_flags_value = re.fullmatch(r"-[\w-]+", before) and re.fullmatch(r"[^\s-]\S*", argument)
        kept.append(in_value(before.lstrip("-") if is_a_flags_value else "argument", argument, replace))
    return kept


def _is_named_a_token(name: str, value: str) -> bool:
    words = _words(name)
    if (
        _NAMES_SOMETHING_ELSE.search(words)
        or _SWITCH_OR_PLACE.fullmatch(value)
        or STILL_TO_FILL_IN.search(value)
    ):
        return False
    return bool(
        _SURELY_NAMES_ONE.search(words)
        or (_MAY_NAME_ONE.search(words) and _LETTERS_AND_DIGITS.fullmatch(value))
    )


def _words(name: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", "_", name).strip("_").lower()


def _within(name: str, text: str, replace: Replace) -> str:
    fields = (
        each
        for each in _FIELD.finditer(text)
        if _is_named_a_token(each["flag"] or each["name"], each["token"])
    )
    spans = [each.span("token") for each in fields]
    spans += [found.span(1) for shape in _SHAPES for found in re.finditer(shape, text)]
    if not _words(name).endswith("_id"):  # a UUID is only an ID, unless it stands in an address
        spans += [
            found.span(1)
            for found in _RANDOM.finditer(text)
            if "://" in text or not _UUID.fullmatch(found[1])
        ]
    result, at = "", 0
    for start, end in sorted(spans, key=lambda span: (span[0], -span[1])):
        if start >= at and not STILL_TO_FILL_IN.search(text[start:end]):
            result, at = result + text[at:start] + replace(name, text[start:end]), end
    return result + text[at:]
