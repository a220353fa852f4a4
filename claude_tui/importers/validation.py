"""Validate an imported chat before it is saved, so that no value in it can break code that reads it."""

import re
from collections.abc import Callable, Mapping
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints, is_typeddict

from claude_tui.config.fields import OPTION_FIELDS
from claude_tui.export.json_format import SESSION_FIELDS
from claude_tui.importers.limits import BadChatError
from claude_tui.json_values import Block, Json
from claude_tui.model.message import MessageDetails, Role, Status
from claude_tui.model.session import Chat
from claude_tui.text import one_line

MAX_TIMESTAMP = 32e9  # Windows cannot show a date after the year 3000.

Check = Callable[[Any], bool]

_SESSION_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_MAX_NUMBER = 10**12


def _of_type(*types: type) -> Check:
    return lambda value: type(value) in types


def _one_of(*choices: str) -> Check:
    return lambda value: value in choices


def _optional(check: Check) -> Check:
    return lambda value: value is None or check(value)


def _list_of(check: Check) -> Check:
    return lambda value: isinstance(value, list) and all(map(check, value))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < _MAX_NUMBER  # NaN fails both comparisons.


def _is_whole_number(value: Any) -> bool:
    return type(value) is int and _is_number(value)


def is_timestamp(value: Any) -> bool:
    """Return whether a JSON value is a Unix time (in seconds) that every operating system can display."""
    return _is_number(value) and value < MAX_TIMESTAMP


def _is_message_id(value: Any) -> bool:
    return isinstance(value, str) and 0 < len(value) <= 200 and value.isprintable()


def _check_for_type(hint: Any) -> Check:
    """Return a function that tests whether a JSON value fits the type annotation `hint`.

    The annotations `int` and `float` accept only numbers that are zero or greater.
    """
    container, arguments = get_origin(hint), get_args(hint)
    if container is UnionType:
        alternatives = [_check_for_type(argument) for argument in arguments]
        return lambda value: any(check(value) for check in alternatives)
    if container in (list, tuple):
        return _list_of(_check_for_type(arguments[0]))
    if container is dict:
        check_item = _check_for_type(arguments[1])
        return lambda value: _is_object(value) and all(map(check_item, value.values()))
    if is_typeddict(hint):
        checks = _checks_for_keys(hint)
        return lambda value: _is_object(value) and all(check(value.get(key)) for key, check in checks.items())
    simple_checks: dict[Any, Check] = {
        Any: lambda value: True,
        NoneType: _of_type(NoneType),
        bool: _is_bool,
        float: _is_number,
        int: _is_whole_number,
        str: _is_text,
    }
    return simple_checks[hint]


def _checks_for_keys(typed_dict: type) -> dict[str, Check]:
    return {key: _check_for_type(hint) for key, hint in get_type_hints(typed_dict).items()}


def _is_restrictions(value: Any) -> bool:
    if not isinstance(value, dict) or not _optional(_is_non_empty_text)(value.get("geo")):
        return False
    guardrail = value.get("guardrail")
    return guardrail is None or (
        _is_object(guardrail)
        and _is_text(guardrail.get("id"))
        and _is_optional_text(guardrail.get("version"))
    )


def _is_non_empty_text(value: Any) -> bool:
    return _is_text(value) and value != ""


def is_usage(value: Any) -> bool:
    """Return whether a JSON value is a valid `usage` object, which holds a reply's token counts."""
    return isinstance(value, dict) and all(_is_usage_field(key, item) for key, item in value.items())


def _is_usage_field(key: str, value: Any) -> bool:
    if key.endswith(("_tokens", "_requests")):
        return value is None or _is_whole_number(value)
    if key in ("cache_creation", "server_tool_use"):
        return value is None or is_usage(value)
    if key == "iterations":
        return value is None or _list_of(is_usage)(value)
    return True


_is_text, _is_bool, _is_object = _of_type(str), _of_type(bool), _of_type(dict)
_is_optional_text = _optional(_is_text)

_SESSION_CHECKS: dict[str, Check] = {
    "id": lambda value: isinstance(value, str) and bool(_SESSION_ID.fullmatch(value)),
    "title": _is_text,
    "created_at": is_timestamp,
    "updated_at": is_timestamp,
    "leaf_id": _optional(_is_message_id),
    "model": _is_optional_text,
    "profile": _is_optional_text,
    "pinned": _is_bool,
    "deleted_at": _optional(is_timestamp),
    "draft": _is_text,
    "options": _is_object,
    "comparison": _optional(_is_object),
    "earlier_comparisons": _list_of(_is_object),
    "restrictions": _is_restrictions,
}
_OPTION_CHECKS = {setting.name: _optional(_check_for_type(setting.value_type)) for setting in OPTION_FIELDS}
_MESSAGE_CHECKS: dict[str, Check] = {
    "id": _is_message_id,
    "parent_id": _optional(_is_message_id),
    "role": _one_of(*get_args(Role)),
    "created_at": is_timestamp,
    "status": _one_of(*get_args(Status)),
    "excluded": _is_bool,
    **dict.fromkeys(("model", "platform", "profile", "stop_reason"), _is_optional_text),
    "usage": is_usage,
    "cost_usd": _optional(_is_number),
    "details": _is_object,
    "content": _list_of(_is_object),
    "sent_under": _list_of(_is_restrictions),
}
_DETAILS_CHECKS = _checks_for_keys(MessageDetails)
_TOOL_CALL_CHECKS: dict[str, Check] = {"id": _is_text, "name": _is_text}
_CHECKS_BY_BLOCK_TYPE: dict[str, dict[str, Check]] = {
    "text": {"text": _is_text, "citations": _optional(_list_of(_is_object))},
    "thinking": {"thinking": _is_text, "signature": _is_optional_text},
    "tool_use": _TOOL_CALL_CHECKS,
    "server_tool_use": _TOOL_CALL_CHECKS,
    "mcp_tool_use": _TOOL_CALL_CHECKS,
    "attachment": {
        **dict.fromkeys(("name", "media_type", "sha256"), _is_text),
        **dict.fromkeys(("size", "width", "height", "cells", "files", "left_out"), _is_whole_number),
        "named": _is_bool,
        "holds": _is_text,
        "pages": _optional(_is_whole_number),
        "kind": _one_of("text", "image", "pdf", "file"),
    },
}
_COMMON_BLOCK_CHECKS: dict[str, Check] = {"type": _is_text, "tool_use_id": _is_text}
_REQUIRED_KEYS_BY_BLOCK_TYPE = {
    "text": ("text",),
    "tool_use": tuple(_TOOL_CALL_CHECKS),
    "server_tool_use": tuple(_TOOL_CALL_CHECKS),
    "mcp_tool_use": tuple(_TOOL_CALL_CHECKS),
    "attachment": ("name", "kind", "media_type", "size", "sha256"),
}


def validate_chat(chat: Chat) -> None:
    """Raise `BadChatError` if an imported chat holds a value that could cause an error when the chat is used.

    Unknown keys and unknown types of content block are allowed.
    """
    session = chat.session
    _check_fields({key: getattr(session, key) for key in SESSION_FIELDS}, _SESSION_CHECKS, "The chat")
    known_ids: set[str | None] = {None}
    for number, message in enumerate(chat.messages, 1):
        location = f"Message {number}"
        _check_fields(vars(message), _MESSAGE_CHECKS, location)
        _check_fields(message.details, _DETAILS_CHECKS, f"{location}, details")
        for block in message.content:
            validate_block(block, chat.blobs, location)
        if message.id in known_ids:
            raise BadChatError(f"{location} repeats the ID {message.id}.")
        if message.parent_id not in known_ids:
            raise BadChatError(f"{location} refers to a parent message that does not come before it.")
        known_ids.add(message.id)
    if session.leaf_id not in known_ids:
        raise BadChatError("The chat's `leaf_id` does not match any message.")
    for comparison in session.comparisons:
        ids_by_field = {
            "base_id": [comparison.base_id],
            "leaf_id": [pane.leaf_id for pane in comparison.panes],
        }
        for key, ids in ids_by_field.items():
            if not known_ids.issuperset(ids):
                raise BadChatError(f"A comparison's `{key}` does not match any message.")


def validate_session_json(record: Json) -> None:
    """Raise `BadChatError` if the JSON of an exported chat has an invalid field, such as its title.

    Messages and attachments are not checked here. Call this before converting `record` to a `Session`.
    """
    _check_fields(record, _SESSION_CHECKS, "The chat")
    _check_fields(record.get("options", {}), _OPTION_CHECKS, "The chat's options")
    for comparison in list_comparisons(record):
        _check_comparison(comparison)


def validate_message_json(entry: Json, location: str) -> None:
    """Raise `BadChatError` if the `sent_under` field of an exported message is invalid.

    That field lists the restrictions that applied when the message was sent, such as where requests had to
    run. `location` starts the error message, as in "Message 3".
    """
    _check_fields(entry, {"sent_under": _MESSAGE_CHECKS["sent_under"]}, location)


def list_comparisons(record: Json) -> list[Json]:
    """Return the side-by-side model comparisons in an exported chat's JSON, oldest first."""
    comparisons = list(record.get("earlier_comparisons", ()))
    latest = record.get("comparison")
    if latest is not None:
        comparisons.append(latest)
    return comparisons


def _check_fields(values: Mapping[str, Any], checks: dict[str, Check], location: str, *required: str) -> None:
    """Validate the fields of the JSON object `values`, and raise `BadChatError` if one is bad or missing.

    `checks` maps a field's name to a function that tests its value. `required` names the fields that must be
    present. The error message starts with `location`, such as "Message 3".
    """
    for key in required:
        if key not in values:
            raise BadChatError(f"{location}: `{key}` is missing.")
    for key, value in values.items():
        if key in checks and not checks[key](value):
            raise BadChatError(f"{location}: `{key}` cannot be {one_line(repr(value), 60)}.")


def validate_block(block: Block, blobs: Mapping[str, bytes], location: str) -> None:
    """Raise `BadChatError` if a content block is invalid. `location` starts the error message.

    An attachment block is also invalid if its bytes are missing from `blobs` or have the wrong size.
    """
    _check_fields(block, _COMMON_BLOCK_CHECKS, f"{location}, a block", "type")
    kind = block["type"]
    _check_fields(
        block,
        _CHECKS_BY_BLOCK_TYPE.get(kind, {}),
        f"{location}, {kind} block",
        *_REQUIRED_KEYS_BY_BLOCK_TYPE.get(kind, ()),
    )
    if kind != "attachment":
        return
    data = blobs.get(block["sha256"])
    if data is None or len(data) != block["size"]:
        raise BadChatError(f"{location}: the data of {block['name']} is missing or has the wrong size.")
    if block["kind"] == "text":
        try:
            data.decode()
        except UnicodeDecodeError:
            raise BadChatError(f"{location}: {block['name']} is not UTF-8 text.") from None


def _check_comparison(comparison: Json) -> None:
    location = "The comparison"
    checks: dict[str, Check] = {
        "base_id": _is_optional_text,
        "panes": lambda panes: _list_of(_is_object)(panes) and bool(panes),
    }
    _check_fields(comparison, checks, location, "base_id", "winner", "panes")
    panes = comparison["panes"]
    _check_fields(
        comparison,
        {"winner": _optional(lambda index: _is_whole_number(index) and index < len(panes))},
        location,
    )
    for number, pane in enumerate(panes, 1):
        checks = {"label": _is_text, "options": _is_object, "leaf_id": _is_optional_text}
        _check_fields(pane, checks, f"{location}, pane {number}", *checks)
        _check_fields(pane, {"own": _is_object}, f"{location}, pane {number}")
        for key in ("options", "own"):
            _check_fields(pane.get(key, {}), _OPTION_CHECKS, f"{location}, pane {number}, {key}")
