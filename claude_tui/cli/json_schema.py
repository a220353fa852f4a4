"""`ask --schema`: reading the schema, and making sure that what is printed fits it."""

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
from claude_tui.file_utils import expanded
from claude_tui.json_values import Json
from claude_tui.model.message import Message
from claude_tui.model.reply_stats import ending
from claude_tui.text import one_line, unicode_encoding, unix_newlines, well_formed_json
from claude_tui.time_limit import call_with_time_limit

_LARGEST_SCHEMA = 1_000_000
_LONGEST_CHECK_SECONDS = 5


def read_schema(path: Path) -> Json:
    """A pipe will do too, as `<(...)` makes."""
    from jsonschema import SchemaError

    try:
        with expanded(path).open("rb") as file:
            data = file.read(_LARGEST_SCHEMA + 1)
        if len(data) > _LARGEST_SCHEMA:
            raise UsageError(f"The schema {path} is over the limit of 1 MB.")
        text = unix_newlines(data.decode(unicode_encoding(data)))
        schema: Json = well_formed_json(
            json.loads(text.rstrip().removesuffix("\x1a"), parse_constant=_refuse)
        )
        if not isinstance(schema, dict):
            raise UsageError(f"The schema {path} is not a JSON object.")
        _validator_class(schema).check_schema(schema, format_checker=None)  # Python lacks some patterns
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
        raise UsageError(f"{path} has no `type`.", 'It should be the schema itself: {"type": "object", ...}.')
    if elsewhere := re.search(r'"\$ref": "([^#"][^"]*)"', json.dumps(schema) if "$id" not in text else ""):
        raise UsageError(
            f"{path} refers to {one_line(elsewhere[1])}.", "Put all of it in one file, under $defs."
        )
    return schema


def answer_in(reply: Message, schema: Json) -> str:
    """Return the JSON that the model wrote. Raise `AppError` unless it is whole and fits the schema."""
    if reply.stop_reason != "end_turn" or reply.guardrail_intervened:
        end = ending(reply)
        raise AppError(f"There is no whole answer. {end.what if end else 'The turn did not finish.'}")
    last_call = max((at for at, block in enumerate(reply.content) if block["type"] != "text"), default=-1)
    text = "".join(block["text"] for block in reply.content[last_call + 1 :]).strip()
    try:
        answer, fault = call_with_time_limit(_LONGEST_CHECK_SECONDS, _checked, text, schema)
    except (RecursionError, ValueError):
        raise AppError(
            f"The reply is not JSON: {one_line(text, 80)}", "A gateway may have dropped the schema."
        ) from None
    except TimeoutError:
        raise AppError("The reply cannot be checked: a pattern in the schema takes too long.") from None
    if fault:
        raise AppError(fault)
    return answer


def _checked(text: str, schema: Json) -> tuple[str, str | None]:
    """Return the answer, with enum values spelt as the schema spells them, and what is wrong with it."""
    from jsonschema.exceptions import best_match
    from referencing import Registry
    from referencing.exceptions import Unresolvable

    holder = [json.loads(text, parse_constant=_refuse)]
    # With a registry of its own, it fetches no `$ref`.
    validator = _forgiving(_validator_class(schema))(schema, registry=Registry())
    try:
        if _fix_letter_case(holder, list(validator.iter_errors(holder[0]))):
            text = json.dumps(holder[0], ensure_ascii=False)
        fault = best_match(validator.iter_errors(holder[0]))
    except Unresolvable as error:
        return text, f"The reply cannot be checked: the schema refers to {one_line(error.ref)}."
    if fault:
        return text, f"The reply does not fit the schema: at {fault.json_path}, {one_line(fault.message)}."
    return text, None


def _fix_letter_case(holder: list[Any], errors: list[Any]) -> bool:
    """The API promises an enum value, but not its letter case. Return whether anything was changed."""
    has_changed = False
    for error in errors:
        has_changed |= _fix_letter_case(holder, error.context)  # These are the errors of each alternative.
        allowed = {"enum": error.validator_value, "const": [error.validator_value]}.get(error.validator, ())
        if not isinstance(error.instance, str):
            continue
        same = [each for each in allowed if isinstance(each, str) and each.lower() == error.instance.lower()]
        if len(same) == 1:
            path: list[Any] = [0, *error.absolute_path]
            reduce(getitem, path[:-1], holder)[path[-1]] = same[0]
            has_changed = True
    return has_changed


def _validator_class(schema: Json) -> Any:
    from jsonschema import Draft202012Validator, validators

    return (
        validators.validator_for(schema, Draft202012Validator)
        if isinstance(schema.get("$schema"), str)
        else Draft202012Validator
    )


def _forgiving(standard: Any) -> Any:
    """Where Python's floats and patterns differ from JSON's, a right answer must not fail."""
    from jsonschema import ValidationError, validators

    def multiple_of(validator: Any, step: float, value: Any, schema: Json) -> Iterator[Any]:
        if validator.is_type(value, "number") and Fraction(str(value)) % Fraction(str(step)):
            yield ValidationError(f"{value} is not a multiple of {step}")

    def pattern(validator: Any, regex: str, value: Any, schema: Json) -> Iterator[Any]:
        with suppress(re.error):
            yield from standard.VALIDATORS["pattern"](validator, regex, value, schema)

    return validators.extend(standard, {"multipleOf": multiple_of, "pattern": pattern})


def _refuse(constant: str) -> None:
    raise ValueError(f"{constant} is not JSON")
