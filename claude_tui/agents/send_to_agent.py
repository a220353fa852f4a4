"""Sends a prompt to an agent, without ever sending it twice.

The prompt remains the user's draft until the platform has received it.
"""

import asyncio
import json
from collections.abc import Sequence
from contextlib import suppress

from claude_tui.account import files_api
from claude_tui.agents import prompt_content, start_session
from claude_tui.agents.api import agent_sessions
from claude_tui.agents.approvals import describe_pending_call
from claude_tui.agents.event_log import EventLog
from claude_tui.agents.follower import STOPPED_MESSAGE, Follower, follow
from claude_tui.agents.mirror import get_agent_link, get_event_log, update_link
from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation
from claude_tui.connections.account_cache import account_key_for
from claude_tui.errors import RequestError, UsageError
from claude_tui.file_utils import safe_file_name
from claude_tui.json_values import Block, text_at
from claude_tui.model.message import Attachment, new_prompt, title_for
from claude_tui.model.restrictions import Restrictions
from claude_tui.platforms import restriction_gate
from claude_tui.platforms.service_client import GateInput, ServiceClient
from claude_tui.text import repair_unicode, sha256_hex
from claude_tui.threads import in_thread
from claude_tui.wire.error_responses import may_have_succeeded

PAUSES = (0.3, 1, 3)  # The seconds to wait before each search for a prompt that was not confirmed.
_SESSION_ENDED = "The agent's session has ended and accepts no more messages."
_FORK_HINT = "Use /fork to continue as an ordinary chat."


async def send(conversation: Conversation, text: str, attachments: Sequence[Attachment]) -> Follower:
    """Send a prompt to the agent, and return the background task that shows the agent's reply.

    The first prompt creates the agent's session. A prompt is sent at once, even if the agent is still working
    on an earlier one.
    """
    stops_at_start = conversation.stop_count
    prompt = new_prompt(conversation.session.id, None, text, attachments)
    async with conversation.lock:
        await conversation.reload_restrictions()
        target = await conversation.resolve_target()
        if not prompt.record.allows(target.restrictions):
            raise UsageError(
                "The attached chat has a geography or a guardrail that this agent's chat does not have.",
                "Remove the attached chat.",
            )
        if get_agent_link(conversation).state == "deleted":
            raise UsageError(_SESSION_ENDED, _FORK_HINT)
        if not get_agent_link(conversation).session_id:
            await start_session.start(conversation, target, title_for(prompt))
        elif not conversation.is_stored:
            await start_session.save(conversation)
        log, geo = get_event_log(conversation), get_agent_link(conversation).geo
        gate_input = GateInput(target.required_restrictions, geo, "the agent's session")
        # Check the restrictions before any file is uploaded.
        restriction_gate.check(gate_input.required_restrictions, Restrictions(geo), gate_input.purpose)
        async with follow(conversation).hold_open() as service:
            _require_ready_for_prompt(conversation, log)
            paths, uploads = {}, {}
            files = [attachment for attachment in attachments if attachment.kind == "file"]
            for file in files:
                file_id, paths[file.sha256] = await _upload_and_mount(service, log, file, gate_input)
                uploads[f"{account_key_for(target.profile)}/{file.sha256}"] = file_id
            if uploads:
                prompt.details["uploads"] = uploads
            blocks = await in_thread(
                lambda: prompt_content.to_event_content(repair_unicode(text), attachments, paths)
            )
            if conversation.stop_count != stops_at_start:
                raise UsageError(STOPPED_MESSAGE)
            event_id = await _send_once(conversation, service, blocks, gate_input)
            log.record_sent_prompt(event_id, prompt)
            for attachment in attachments:
                conversation.add_blob(attachment.data)
            update_link(
                conversation,
                queued=get_agent_link(conversation).queued | {event_id: log.local_prompts[event_id]},
            )
        conversation.session.deleted_at = None
        return follow(conversation)


def _require_ready_for_prompt(conversation: Conversation, log: EventLog) -> None:
    """Raise `UsageError` if the agent's session cannot accept a prompt.

    There are two such cases. Either the session has ended, or a tool call needs approval and no user is
    present to give it.
    """
    if log.has_ended:
        raise UsageError(_SESSION_ENDED, _FORK_HINT)
    unapproved_call = next(
        (call for call in log.pending_calls.values() if call.needs == "confirmation"), None
    )
    if unapproved_call and not conversation.run_mode.is_attended:
        raise UsageError(f"{describe_pending_call(unapproved_call)}, so nothing was sent.")


async def _upload_and_mount(
    service: ServiceClient, log: EventLog, file: Attachment, gate_input: GateInput
) -> tuple[str, str]:
    """Put a file in the agent's sandbox unless it is already there. Return its file ID and sandbox path."""
    if file.sha256 not in log.mounted_files:
        file_id = await files_api.upload(service, file.name, file.media_type, file.data, gate_input)
        path = await agent_sessions.mount_file(service, log.session_id, file_id, safe_file_name(file.name))
        log.mounted_files[file.sha256] = (file_id, path)
    return log.mounted_files[file.sha256]


async def _send_once(
    conversation: Conversation, service: ServiceClient, blocks: list[Block], gate_input: GateInput
) -> str:
    """Send a prompt unless an earlier attempt has already delivered it, and return the prompt's event ID.

    The server cannot detect duplicates (the API has no idempotency key). So after an attempt with an unknown
    outcome, this first looks for the prompt in the session's events.
    """
    log = get_event_log(conversation)
    fingerprint = prompt_content.fingerprint_of(blocks)
    content_hash = await in_thread(lambda: sha256_hex(json.dumps(blocks).encode())[:16])
    key = f"{fingerprint}/{content_hash}"
    event_id = None
    if key in get_agent_link(conversation).unconfirmed:
        event_id = await _find_on_server(conversation, service, key)
    if event_id:
        conversation.emit(
            events.UserNotified("The platform already received that message, so it was not sent again.")
        )
    else:
        unconfirmed = get_agent_link(conversation).unconfirmed | {key: [*log.ids_by_fingerprint[fingerprint]]}
        update_link(conversation, unconfirmed=unconfirmed)
        await conversation.save()  # Save first, so that the attempt is remembered even after a crash.
        event_id = await _post(conversation, service, blocks, gate_input, key)
    log.ids_by_fingerprint[fingerprint][event_id] = None
    still_unconfirmed = {}
    for other_key, known_ids in get_agent_link(conversation).unconfirmed.items():
        if other_key == key:
            continue
        if _fingerprint_in(other_key) == fingerprint:
            known_ids = [*known_ids, event_id]
        # Drop a prompt that has arrived in the meantime. The user has seen it in the chat, so sending the
        # same text again would be a new prompt.
        if not _find_new_prompt_id(log, other_key, known_ids):
            still_unconfirmed[other_key] = known_ids
    update_link(conversation, unconfirmed=still_unconfirmed)
    return event_id


async def _post(
    conversation: Conversation, service: ServiceClient, blocks: list[Block], gate_input: GateInput, key: str
) -> str:
    """Post a prompt to the agent's session on the server, and return the prompt's event ID.

    A request that fails may still have reached the server. In that case, search the session's events for the
    prompt. If the prompt is not found, raise the request's error. `key` identifies the prompt for that
    search.
    """
    link = get_agent_link(conversation)
    message = {"type": "user.message", "content": blocks}
    try:
        echoes = await agent_sessions.send_events(service, link.session_id, [message], gate_input)
        event_id = text_at(echoes[0], "id") if echoes else ""
        if event_id:
            return event_id
        error = RequestError("The platform did not confirm the message.")
    except RequestError as failure:
        if not may_have_succeeded(failure):
            unconfirmed = {other_key: ids for other_key, ids in link.unconfirmed.items() if other_key != key}
            update_link(conversation, unconfirmed=unconfirmed)
            is_budget_spent = link.budget_cents is not None and (link.cost_cents or 0) >= link.budget_cents
            if failure.status == 400 and (is_budget_spent or failure.mentions("budget")):
                failure.hint = "Raise the session's budget with /budget USD in the app, or with --budget USD."
            raise
        error = failure
    for pause in PAUSES:
        await asyncio.sleep(pause)
        with suppress(RequestError):
            if found_id := await _find_on_server(conversation, service, key):
                return found_id
    error.hint = (
        "The message might not have arrived. If you send it again, "
        "claude-tui first checks the session's log to avoid a duplicate."
    )
    raise error


async def _find_on_server(conversation: Conversation, service: ServiceClient, key: str) -> str | None:
    """Check whether a prompt reached the server. Return its event ID if it did, or None if it did not.

    `key` identifies the prompt. It must be in the dict `AgentLink.unconfirmed`.
    """
    log, known_ids = get_event_log(conversation), get_agent_link(conversation).unconfirmed[key]
    if not _find_new_prompt_id(log, key, known_ids):
        for event in await agent_sessions.list_prompt_events(service, log.session_id):
            if text_at(event, "id"):
                log.ids_by_fingerprint[prompt_content.fingerprint_of(event.get("content"))][event["id"]] = (
                    None
                )
    return _find_new_prompt_id(log, key, known_ids)


def _find_new_prompt_id(log: EventLog, key: str, known_ids: list[str]) -> str | None:
    """Return the event ID of a prompt in `log`, or None if `log` does not contain the prompt.

    `key` identifies the prompt: it starts with a hash of the prompt's content. `known_ids` lists the events
    to skip, which are other prompts with the same content.
    """
    return next(
        (event_id for event_id in log.ids_by_fingerprint[_fingerprint_in(key)] if event_id not in known_ids),
        None,
    )


def _fingerprint_in(key: str) -> str:
    return key.partition("/")[0]
