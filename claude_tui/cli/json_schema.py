"""Implements `ask --schema`: reads the JSON Schema, and validates the model's reply against it."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from claude_tui.errors import AppError, UsageError
from claude_tui.file_utils import expand_home
from claude_tui.json_values import Json
from claude_tui.model.message import Message
from claude_tui.model.reply_stats import explain_early_end
from claude_tui.text import detect_unicode_encoding, one_line, repair_unicode_in_json, unix_newlines
from claude_tui.time_limit import call_with_time_limit

_MAX_SCHEMA_BYTES = 1_000_000
_MAX_VALIDATION_SECONDS = 5


def read_schema(path: Path) -> Json:
    """Read a JSON Schema from a file, and raise `UsageError` if the schema cannot be used.

    The path may also be a pipe, such as the shell creates for `<(...)`.
    """
    from jsonschema import SchemaError

    try:
        with expand_home(path).open("rb") as file:
            data = file.read(_MAX_SCHEMA_BYTES + 1)
        if len(data) > _MAX_SCHEMA_BYTES:
            raise UsageError(f"The schema {path} is over the limit of 1 MB.")
        text = unix_newlines(data.decode(detect_unicode_encoding(data)))
        schema: Json = repair_unicode_in_json(
            json.loads(text.rstrip().removesuffix("\x1a"), parse_constant=_reject_constant)
        )
        if not isinstance(schema, dict):
            raise UsageError(f"The schema {path} is not a JSON object.")
        # Formats are not checked, because Python does not support some valid regular expressions.
        _validator_class(schema).check_schema(schema, format_checker=None)
    except OSError as error:
        raise UsageError(f"Could not read the schema {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise UsageError(f"The schema {path} is not UTF-8.", "Save it as UTF-8.") from None
    except json.JSONDecodeError as error:
        raise UsageError(f"{path}, line {error.lineno}: this is not valid JSON ({error.msg}).") from None
    except SchemaError as error:
        raise UsageError(
            f"{path} is not a valid schema: at {error.json_path}, {one_line(error.message)}."
        ) from None
    except (RecursionError, ValueError) as error:
        raise UsageError(f"{path} is not a valid schema: {error}.") from None
    if not schema.keys() & {"type", "properties", "anyOf", "oneOf", "allOf", "$ref", "enum", "const"}:
        raise UsageError(
            f"{path} has no `type`.",
            'The file must contain the schema itself, such as {"type": "object", ...}.',
        )
    if "$id" not in text:
        external_ref = re.search(r'"\$ref": "([^#"][^"]*)"', json.dumps(schema))
        if external_ref:
            raise UsageError(
                f"{path} refers to an external schema, {one_line(external_ref[1])}.",
                "Copy that schema into this file, under $defs.",
            )
    return schema


def extract_valid_json(reply: Message, schema: Json) -> str:
    """Return the JSON text of the model's reply.

    Raise `AppError` if the reply is incomplete or does not match the schema.
    """
    if reply.stop_reason != "end_turn" or reply.guardrail_intervened:
        end = explain_early_end(reply)
        reason = end.reason if end else "The turn did not finish."
        raise AppError(f"The reply is incomplete. {reason}")
    non_text_indexes = [index for index, block in enumerate(reply.content) if block["type"] != "text"]
    last_non_text = max(non_text_indexes, default=-1)
    text = "".join(block["text"] for block in reply.content[last_non_text + 1 :]).strip()
    try:
        answer, error_message = call_with_time_limit(_MAX_VALIDATION_SECONDS, _validate, text, schema)
    except (RecursionError, ValueError):
        raise AppError(
            f"The reply is not JSON: {one_line(text, 80)}",
            "A gateway might have removed the schema from the request.",
        ) from None
    except TimeoutError:
        raise AppError(
            "Could not validate the reply: a pattern in the schema took too long to match."
        ) from None
    if error_message:
        raise AppError(error_message)
    return answer


def _validate(text: str, schema: Json) -> tuple[str, str | None]:
    """Validate JSON text against a schema, and return the pair (text, error message).

    The error message is None if the text is valid. In the returned text, the letter case of enum values is
    corrected to match the schema.
    """
    from jsonschema.exceptions import best_match
    from referencing import Registry
    from referencing.exceptions import Unresolvable

    # The value is wrapped in a list so that `_fix_letter_case` can also replace a top-level string.
    holder = [json.loads(text, parse_constant=_reject_constant)]
    # An empty registry keeps the validator from fetching any `$ref` over the network.
    validator = _make_lenient(_validator_class(schema))(schema, registry=Registry())
    try:
        if _fix_letter_case(holder, list(validator.iter_errors(holder[0]))):
            text = json.dumps(holder[0], ensure_ascii=False)
        mismatch = best_match(validator.iter_errors(holder[0]))
    except Unresolvable as error:
        return (
            text,
            f"Could not validate the reply: the schema's reference {one_line(error.ref)} was not found.",
        )
    if mismatch:
        return (
            text,
            f"The reply does not match the schema: at {mismatch.json_path}, {one_line(mismatch.message)}.",
        )
    return text, None


def _fix_letter_case(holder: list[Any], errors: list[Any]) -> bool:
    """Correct the letter case of enum values in a model's JSON answer. Return whether anything was changed.

    `holder[0]` is the parsed answer, which is changed in place. `errors` are its validation errors. The API
    guarantees that the model writes one of the enum's values, but the letter case may differ: "Red" instead
    of "red", for example."""
    has_changed = False
    for error in errors:
        has_changed |= _fix_letter_case(holder, error.context)  # These are the errors of each alternative.
        allowed = {"enum": error.validator_value, "const": [error.validator_value]}.get(error.validator, ())
        if not isinstance(error.instance, str):
            continue
        matches = [
            value for value in allowed if isinstance(value, str) and value.lower() == error.instance.lower()
        ]
        if len(matches) == 1:
            path: list[Any] = [0, *error.absolute_path]
            parent = reduce(getitem, path[:-1], holder)
            parent[path[-1]] = matches[0]
            has_changed = True
    return has_changed


def _validator_class(schema: Json) -> Any:
    from jsonschema import Draft202012Validator, validators

    if isinstance(schema.get("$schema"), str):
        return validators.validator_for(schema, Draft202012Validator)
    return Draft202012Validator


def _make_lenient(standard: Any) -> Any:
    """Return a copy of the `jsonschema` validator class `standard` with two checks relaxed.

    `multipleOf` is not affected by floating-point rounding. A `pattern` is ignored if Python cannot compile
    it.
    """
    from jsonschema import ValidationError, validators

    def multiple_of(validator: Any, step: float, value: Any, schema: Json) -> Iterator[Any]:
        # Use exact fractions, because with floats 0.3 is not a multiple of 0.1.
        if validator.is_type(value, "number") and Fraction(str(value)) % Fraction(str(step)):
            yield ValidationError(f"{value} is not a multiple of {step}")

    def pattern(validator: Any, regex: str, value: Any, schema: Json) -> Iterator[Any]:
        # Skip a pattern that Python cannot compile. JSON Schema uses a different regex syntax.
        with suppress(re.error):
            yield from standard.VALIDATORS["pattern"](validator, regex, value, schema)

    return validators.extend(standard, {"multipleOf": multiple_of, "pattern": pattern})


def _reject_constant(constant: str) -> None:
    """Raise `ValueError` for NaN and Infinity, which Python's parser accepts although they are not JSON."""
    raise ValueError(f"{constant} is not JSON")
