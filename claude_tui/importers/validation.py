"""Validate an imported chat before it is saved, so that no value in it can break code that reads it."""

import re
from collections.abc import Callable, Mapping
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints, is_typeddict

from claude_tui.config.fields import OPTIONS
from claude_tui.export.json_format import SESSION_FIELDS
from claude_tui.importers.limits import BadChatError
from claude_tui.json_values import Block, Json
from claude_tui.model.message import MessageDetails, Role, Status
from claude_tui.model.session import Chat
from claude_tui.text import one_line

LATEST_TIME = 32e9  # Windows cannot show a date after the year 3000

Check = Callable[[Any], bool]

_SESSION_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_LARGEST_FIGURE = 10**12


def _is(*types: type) -> Check:
    return lambda value: type(value) in types


def _one_of(*choices: str) -> Check:
    return lambda value: value in choices


def _optional(check: Check) -> Check:
    return lambda value: value is None or check(value)


def _list_of(check: Check) -> Check:
    return lambda value: isinstance(value, list) and all(map(check, value))


def _figure(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < _LARGEST_FIGURE  # NaN fails both comparisons


def _whole(value: Any) -> bool:
    return type(value) is int and _figure(value)


def is_time(value: Any) -> bool:
    return _figure(value) and value < LATEST_TIME


def _message_id(value: Any) -> bool:
    return isinstance(value, str) and 0 < len(value) <= 200 and value.isprintable()


def _check_for_type(hint: Any) -> Check:
    """Return a check that a JSON value fits a type annotation. Numbers must not be negative."""
    container, arguments = get_origin(hint), get_args(hint)
    if container is UnionType:
        alternatives = [_check_for_type(each) for each in arguments]
        return lambda value: any(check(value) for check in alternatives)
    if container in (list, tuple):
        return _list_of(_check_for_type(arguments[0]))
    if container is dict:
        check_item = _check_for_type(arguments[1])
        return lambda value: _object(value) and all(map(check_item, value.values()))
    if is_typeddict(hint):
        checks = _checks_for_keys(hint)
        return lambda value: _object(value) and all(check(value.get(key)) for key, check in checks.items())
    simple_checks: dict[Any, Check] = {
        Any: lambda value: True,
        NoneType: _is(NoneType),
        bool: _flag,
        float: _figure,
        int: _whole,
        str: _text,
    }
    return simple_checks[hint]


def _checks_for_keys(typed_dict: type) -> dict[str, Check]:
    return {key: _check_for_type(hint) for key, hint in get_type_hints(typed_dict).items()}


def _restrictions(value: Any) -> bool:
    if not isinstance(value, dict) or not _optional(_name)(value.get("geo")):
        return False
    guardrail = value.get("guardrail")
    return guardrail is None or (
        _object(guardrail) and _text(guardrail.get("id")) and _maybe_text(guardrail.get("version"))
    )


def _name(value: Any) -> bool:
    return _text(value) and value != ""


def is_usage(value: Any) -> bool:
    return isinstance(value, dict) and all(_usage_field(key, item) for key, item in value.items())


def _usage_field(key: str, value: Any) -> bool:
    if key.endswith(("_tokens", "_requests")):
        return value is None or _whole(value)
    if key in ("cache_creation", "server_tool_use"):
        return value is None or is_usage(value)
    if key == "iterations":
        return value is None or _list_of(is_usage)(value)
    return True


_text, _flag, _object = _is(str), _is(bool), _is(dict)
_maybe_text = _optional(_text)

_SESSION: dict[str, Check] = {
    "id": lambda value: isinstance(value, str) and bool(_SESSION_ID.fullmatch(value)),
    "title": _text,
    "created_at": is_time,
    "updated_at": is_time,
    "leaf_id": _optional(_message_id),
    "model": _maybe_text,
    "profile": _maybe_text,
    "pinned": _flag,
    "deleted_at": _optional(is_time),
    "draft": _text,
    "options": _object,
    "comparison": _optional(_object),
    "earlier_comparisons": _list_of(_object),
    "restrictions": _restrictions,
}
_OPTIONS = {setting.name: _optional(_check_for_type(setting.value_type)) for setting in OPTIONS}
_MESSAGE: dict[str, Check] = {
    "id": _message_id,
    "parent_id": _optional(_message_id),
    "role": _one_of(*get_args(Role)),
    "created_at": is_time,
    "status": _one_of(*get_args(Status)),
    "excluded": _flag,
    **dict.fromkeys(("model", "platform", "profile", "stop_reason"), _maybe_text),
    "usage": is_usage,
    "cost_usd": _optional(_figure),
    "details": _object,
    "content": _list_of(_object),
    "sent_under": _list_of(_restrictions),
}
_DETAILS = _checks_for_keys(MessageDetails)
_CALL: dict[str, Check] = {"id": _text, "name": _text}
_BLOCKS: dict[str, dict[str, Check]] = {
    "text": {"text": _text, "citations": _optional(_list_of(_object))},
    "thinking": {"thinking": _text, "signature": _maybe_text},
    "tool_use": _CALL,
    "server_tool_use": _CALL,
    "mcp_tool_use": _CALL,
    "attachment": {
        **dict.fromkeys(("name", "media_type", "sha256"), _text),
        **dict.fromkeys(("size", "width", "height", "cells", "files", "left_out"), _whole),
        "named": _flag,
        "holds": _text,
        "pages": _optional(_whole),
        "kind": _one_of("text", "image", "pdf", "file"),
    },
}
_ANY_BLOCK: dict[str, Check] = {"type": _text, "tool_use_id": _text}
_REQUIRED = {
    "text": ("text",),
    "tool_use": tuple(_CALL),
    "server_tool_use": tuple(_CALL),
    "mcp_tool_use": tuple(_CALL),
    "attachment": ("name", "kind", "media_type", "size", "sha256"),
}


def check(chat: Chat) -> None:
    """Raise BadChat for anything that could trip a later reader. Unknown keys and block types pass."""
    session = chat.session
    _check({key: getattr(session, key) for key in SESSION_FIELDS}, _SESSION, "The session")
    known: set[str | None] = {None}
    for number, message in enumerate(chat.messages, 1):
        where = f"Message {number}"
        _check(vars(message), _MESSAGE, where)
        _check(message.details, _DETAILS, f"{where}, details")
        for block in message.content:
            check_block(block, chat.blobs, where)
        if message.id in known:
            raise BadChatError(f"{where} repeats the ID {message.id}.")
        if message.parent_id not in known:
            raise BadChatError(f"{where} names a parent that does not come before it.")
        known.add(message.id)
    if session.leaf_id not in known:
        raise BadChatError("The session's leaf_id names no message.")
    for comparison in session.comparisons:
        ends = {"base_id": [comparison.base_id], "leaf_id": [pane.leaf_id for pane in comparison.panes]}
        for key, ids in ends.items():
            if not known.issuperset(ids):
                raise BadChatError(f"A comparison's `{key}` names no message.")


def check_session_json(record: Json) -> None:
    """Before its parts become typed values."""
    _check(record, _SESSION, "The session")
    _check(record.get("options", {}), _OPTIONS, "The session's options")
    for comparison in comparisons_in(record):
        _check_comparison(comparison)


def check_message_json(entry: Json, where: str) -> None:
    _check(entry, {"sent_under": _MESSAGE["sent_under"]}, where)


def comparisons_in(record: Json) -> list[Json]:
    latest = record.get("comparison")
    return [*record.get("earlier_comparisons", ()), *([] if latest is None else [latest])]


def _check(values: Mapping[str, Any], checks: dict[str, Check], where: str, *required: str) -> None:
    for key in required:
        if key not in values:
            raise BadChatError(f"{where}: `{key}` is missing.")
    for key, value in values.items():
        if key in checks and not checks[key](value):
            raise BadChatError(f"{where}: `{key}` cannot be {one_line(repr(value), 60)}.")


def check_block(block: Block, blobs: Mapping[str, bytes], where: str) -> None:
    _check(block, _ANY_BLOCK, f"{where}, a block", "type")
    kind = block["type"]
    _check(block, _BLOCKS.get(kind, {}), f"{where}, {kind} block", *_REQUIRED.get(kind, ()))
    if kind != "attachment":
        return
    data = blobs.get(block["sha256"])
    if data is None or len(data) != block["size"]:
        raise BadChatError(f"{where}: the bytes of {block['name']} are missing or of another size.")
    if block["kind"] == "text":
        try:
            data.decode()
        except UnicodeDecodeError:
            raise BadChatError(f"{where}: {block['name']} is not UTF-8 text.") from None


def _check_comparison(comparison: Json) -> None:
    where = "The comparison"
    checks: dict[str, Check] = {
        "base_id": _maybe_text,
        "panes": lambda panes: _list_of(_object)(panes) and bool(panes),
    }
    _check(comparison, checks, where, "base_id", "winner", "panes")
    panes = comparison["panes"]
    _check(comparison, {"winner": _optional(lambda index: _whole(index) and index < len(panes))}, where)
    for number, pane in enumerate(panes, 1):
        checks = {"label": _text, "options": _object, "leaf_id": _maybe_text}
        _check(pane, checks, f"{where}, pane {number}", *checks)
        _check(pane, {"own": _object}, f"{where}, pane {number}")
        for key in ("options", "own"):
            _check(pane.get(key, {}), _OPTIONS, f"{where}, pane {number}, {key}")
