"""What looks like a place for secrets. It is a guess by name and shape, so it errs towards asking."""

import re
from pathlib import Path

from claude_tui.errors import AppError
from claude_tui.project.regular_files import open_regular
from claude_tui.text import decoded, redact

_SEARCHED_BYTES = 20_000_000
_NAMES = (
    r"\.env([ ._-].*)?|.*\.env|\.envrc|\.flaskenv|\.dev\.vars",
    r".*\.(pem|key|p8|p12|pfx|ppk|jks|keystore|kdbx|keychain(-db)?|ovpn|keytab)",
    r".*\.(tfvars|tfstate)(\..*)?",
    r"id_(rsa|dsa|ecdsa|ed25519).*|.*_(rsa|ed25519)",
    r"[._](netrc|npmrc|pypirc|pgpass|htpasswd|s3cfg|boto|dockercfg|my\.cnf|gitconfig)",
    r"\.(claude|mcp)\.json|claude_desktop_config\.json|local\.settings\.json|wp-config\.php",
    r"(\w+\.\w+_)?profile\.ps1|consolehost_history\.txt|fish_history|pgpass\.conf",
    r"\.\w+_history|\.(bashrc|bash_profile|zshrc|zshenv|zprofile|profile)",
)
_NAME = re.compile(f"({'|'.join(_NAMES)})" + r"(\.(bak|old|orig|backup|swp)|~)?", re.IGNORECASE)
# These words count only in the name of data or of a shell script: `password_form.vue` is code.
_WORDS = re.compile(
    r"(^|[ ._-])(credentials?|secrets?|passwords?|token|kubeconfig|service[_-]?account)([ ._-]|$)"
    r"|(api|access|private|root|secret)[_-]?keys?([ ._-]|$)|[_-]key\.json$|^\.?(auth|tokens)\.json$",
    re.IGNORECASE,
)
_DATA = re.compile(
    r"\.?[^.]*|.*\.(json|ya?ml|toml|ini|cfg|conf|txt|xml|csv|properties|db|enc|sh|ps1|bak|old|local)",
    re.IGNORECASE,
)
_AN_EXAMPLE = re.compile(r".*[._-](example|sample|template|dist)(\.\w+)?|.*\.pub", re.IGNORECASE)
_FOLDER = re.compile(
    r"/(\.(ssh|gnupg|aws|azure|kube|docker|password-store|git)|\.config/(gcloud|gh|anthropic|claude-tui)"
    r"|\.local/share/(keyrings|claude-tui|fish|powershell/psreadline)|\.local/state/claude-tui|library/keychains"
    r"|(appdata/(roaming|local)|library/(application support|preferences|logs))"
    r"/(github cli|gh|gcloud|anthropic|claude|claude-tui|gnupg|postgresql|\.identityservice)"
    r"|appdata/(roaming|local)/microsoft/(credentials|protect|vault|crypto|(windows/)?powershell/psreadline)"
    r"|\.(zsh|bash)_sessions)/",
    re.IGNORECASE,
)
_CLAUDE_CODE = re.compile(r"/\.claude/settings[\w.]*\.json/$", re.IGNORECASE)  # its `env` holds keys
_NAMED_FOLDERS = ("secrets", ".secrets", "credentials")
_KEY_MARKER = re.compile(r"-----(BEGIN|END) [A-Z0-9 ]{0,30}PRIVATE KEY[A-Z ]{0,10}(?:-----)?")
_NEAR_THE_MARKER = 400
_BASE64_LINE = re.compile(r"[A-Za-z0-9+/]{40,76}")
# What may stand between the lines of a key: line ends, their escapes, and the punctuation of string literals.
_LINE_BREAK = re.compile(r"""\\{1,4}[rn]|[\s"'`,]""")
_LAST_LINE = re.compile(r"[A-Za-z0-9+/=]{4}(?:\s|\\[rn]){1,40}\Z")


def looks_secret(path: Path, root: Path, *, is_folder: bool = False) -> bool:
    """By its name. A folder that is merely called `secrets` counts only below `root`, and not for code."""
    spelt = f"{path.as_posix()}/"
    if _FOLDER.search(spelt) or _CLAUDE_CODE.search(spelt):
        return True
    if is_folder or _AN_EXAMPLE.fullmatch(path.name):
        return False
    folders = path.parts[len(root.parts) : -1] if path.is_relative_to(root) else ()
    is_called_so = _WORDS.search(path.name) or any(each.lower() in _NAMED_FOLDERS for each in folders)
    return bool(_NAME.fullmatch(path.name) or (is_called_so and _DATA.fullmatch(path.name)))


def holds_a_private_key(text: str) -> bool:
    """Return whether a PEM marker has key data beside it, however the lines are quoted or joined."""
    if "PRIVATE KEY" not in text:
        return False
    for marker in _KEY_MARKER.finditer(text):
        if marker[1] == "BEGIN":
            near = text[marker.end() : marker.end() + _NEAR_THE_MARKER]
            follows_directly = _BASE64_LINE.match(_LINE_BREAK.sub("\n", near).lstrip())
        else:
            near = text[max(0, marker.start() - _NEAR_THE_MARKER) : marker.start()]
            follows_directly = _LAST_LINE.search(near[-90:])
        if follows_directly or any(map(_looks_random, _BASE64_LINE.findall(near.replace("\\/", "/")))):
            return True
    return False


def _looks_random(line: str) -> bool:
    """Tell base64 from a long identifier, a path or a hexadecimal hash."""
    capitals = sum(map(str.isupper, line))
    return capitals > len(line) / 4 and any(map(str.islower, line)) and any(map(str.isdigit, line))


def is_a_file_with_a_key(path: Path) -> bool:
    """Blocks."""
    try:
        with open_regular(path, path.name) as (file, _):
            return holds_a_private_key(decoded(file.read(_SEARCHED_BYTES)))
    except AppError:
        return False


def holds_a_secret(text: str) -> bool:
    """A private key, or one of the secrets that this program holds."""
    return holds_a_private_key(text) or redact(text) != text
