"""Refusals that another form of the same request may get past, with nothing of the user's left out."""

import re
from collections.abc import Collection

from claude_tui.backends.messages import structured_output
from claude_tui.backends.messages.request_builder import Repairs, Request
from claude_tui.errors import RequestError
from claude_tui.model.message import MessagePart
from claude_tui.platforms.error_causes import is_invalid_request, output_room

_LEAST_OUTPUT = 256  # with less room than this, the chat is simply too long
_BLOCK_PATH = re.compile(r"messages\W{1,3}(\d{1,6})\W{1,4}content\W{1,3}(\d{1,6})")


def after(error: RequestError, sent: Request, made: Repairs, file_ids: Collection[str]) -> Repairs | None:
    """The repairs to try next; None if none is left."""
    if not is_invalid_request(error) and error.status != 404:
        return None
    if not made.thinking and _refuses_thinking(error):
        return made._replace(thinking=True)
    if not made.uploads and error.mentions(*file_ids):
        return made._replace(uploads=True)
    if not made.container and sent.container_id and error.mentions("container"):
        return made._replace(container=True)
    schema = sent.parameters.get("output_config", {}).get("format", {}).get("schema")
    if (
        not made.simpler_schema
        and schema
        and error.mentions("schema")
        and structured_output.can_be_closed(schema)
    ):
        return made._replace(simpler_schema=True)
    asked = sent.parameters["max_tokens"]
    if (room := output_room(error, asked)) and _LEAST_OUTPUT <= room < asked:
        return made._replace(output_limit=room)
    return None


def notices(sent: Request, made: Repairs) -> list[str]:
    said = list(sent.replay.notices)
    if sent.replay.dropped_thinking:
        why = "the server refused it" if made.thinking else "what came before it has changed"
        said.append(f"Earlier thinking is left out from here on: {why}.")
    if made.container:
        again = " Your attachments are given to it again." if sent.replay.reloaded else ""
        said.append(f"The sandbox has expired, so the files made in it are gone. A new one is used.{again}")
    if made.simpler_schema:
        said.append(
            "The API does not take the schema as it is, so the rules that it lacks are given in words."
        )
    if made.output_limit:
        said.append(
            f"The output limit is lowered to {made.output_limit:,} tokens for this reply: no more fits."
        )
    return said


def blamed(error: RequestError, sent: Request) -> list[MessagePart]:
    """Errors name a block by its path in the request, whatever else they say."""
    origins = sent.replay.origins
    paths = _BLOCK_PATH.findall(f"{error.message} {error.details.get('paths', '')}")
    blocks = (origins[int(i)][int(j) : int(j) + 1] for i, j in paths if int(i) < len(origins))
    return list(dict.fromkeys(piece for found in blocks for piece in found if piece))


def _refuses_thinking(error: RequestError) -> bool:
    about_history = error.mentions("signature", "cannot be modified", "redacted_thinking")
    return error.mentions("bound to a different conversation") or (
        error.mentions("thinking") and about_history
    )
