"""Our own JSON: everything, a message to a line."""

import base64
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from claude_tui.sessions.messages import Chat
from claude_tui.text import well_formed
from claude_tui.transfer.options import ExportOptions
from claude_tui.transfer.schema import FORMAT, MESSAGE_FIELDS, SESSION_FIELDS, VERSION

# JSON allows these raw, but a terminal or an editor would act on them.
_UNSAFE = re.compile("[\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ufdd0-\ufdef]")


def write(chats: Iterable[Chat], options: ExportOptions) -> Iterator[str]:
    yield f'{{"format": "{FORMAT}", "version": {VERSION}, "sessions": ['
    for number, chat in enumerate(chats):
        yield ",\n" if number else "\n"
        yield from _session(chat)
    yield "\n]}\n"


def _session(chat: Chat) -> Iterator[str]:
    yield _json(_fields(chat.session, SESSION_FIELDS)).removesuffix("}") + ', "messages": ['
    for number, message in enumerate(chat.messages):
        yield (",\n  " if number else "\n  ") + _json(_fields(message, MESSAGE_FIELDS))
    yield '\n], "attachments": {'
    for number, sha256 in enumerate(sorted(chat.blobs)):
        yield f'{"," if number else ""}\n  {_json(sha256)}: "{base64.b64encode(chat.blobs[sha256]).decode()}"'
    yield "\n}}" if chat.blobs else "}}"


def _fields(value: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names}


def _json(value: Any) -> str:
    text = well_formed(json.dumps(value, ensure_ascii=False))
    return _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
