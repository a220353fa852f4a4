"""Sending an agent a prompt. It stays a draft until the platform has it, and it never goes twice."""

import asyncio
import json
from collections.abc import Sequence
from contextlib import suppress

from claude_tui.account import files_api
from claude_tui.agents import prompt_content, start_session
from claude_tui.agents.api import agent_sessions
from claude_tui.agents.approvals import waiting_for
from claude_tui.agents.event_log import EventLog
from claude_tui.agents.follower import STOPPED, Follower, follow
from claude_tui.agents.mirror import link_of, log_of, update_link
from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation
from claude_tui.connections.account_cache import account_of
from claude_tui.errors import RequestError, UsageError
from claude_tui.file_utils import safe_name
from claude_tui.json_values import Block, text_at
from claude_tui.model.message import Attachment, new_prompt, title_for
from claude_tui.model.restrictions import Restrictions
from claude_tui.platforms import restriction_gate
from claude_tui.platforms.service_client import GateInput, ServiceClient
from claude_tui.text import digest, well_formed
from claude_tui.threads import in_thread
from claude_tui.wire.error_responses import may_have_worked

PAUSES = (0.3, 1, 3)  # before each look for a message that was not confirmed
_HAS_ENDED = "The agent's session has ended, and takes no more messages."
_FORK = "/fork goes on as an ordinary chat."


async def send(conversation: Conversation, text: str, attachments: Sequence[Attachment]) -> Follower:
    """One that is sent while the agent is at work joins that turn."""
    stops, prompt = conversation.stops, new_prompt(conversation.session.id, None, text, attachments)
    async with conversation.lock:
        await conversation.reload_restrictions()
        target = await conversation.target()
        if link_of(conversation).state == "deleted":
            raise UsageError(_HAS_ENDED, _FORK)
        if not link_of(conversation).session_id:
            await start_session.start(conversation, target, title_for(prompt))
        elif not conversation.stored:
            await start_session.save(conversation)
        log, geo = log_of(conversation), link_of(conversation).geo
        kept = GateInput(target.bounds, geo, "the agent's session")
        restriction_gate.check(kept.bounds, Restrictions(geo), kept.purpose)  # before any upload
        async with follow(conversation).held_open() as service:
            _require_an_ear(conversation, log)
            paths, uploads = {}, {}
            for file in (each for each in attachments if each.kind == "file"):
                file_id, paths[file.sha256] = await _mounted(service, log, file, kept)
                uploads[f"{account_of(target.profile)}/{file.sha256}"] = file_id
            if uploads:
                prompt.details["uploads"] = uploads
            blocks = await in_thread(
                lambda: prompt_content.of_a_prompt(well_formed(text), attachments, paths)
            )
            if conversation.stops != stops:
                raise UsageError(STOPPED)
            event_id = await _sent_once(conversation, service, blocks, kept)
            log.expect(event_id, prompt)
            for attachment in attachments:
                conversation.add_blob(attachment.data)
            update_link(conversation, queued=link_of(conversation).queued | {event_id: log.typed[event_id]})
        conversation.session.deleted_at = None
        return follow(conversation)


def _require_an_ear(conversation: Conversation, log: EventLog) -> None:
    if log.has_ended:
        raise UsageError(_HAS_ENDED, _FORK)
    question = next((call for call in log.calls.values() if call.needs == "confirmation"), None)
    if question and not conversation.run_mode.is_attended:
        raise UsageError(f"{waiting_for(question)}, so nothing was sent.")


async def _mounted(
    service: ServiceClient, log: EventLog, file: Attachment, kept: GateInput
) -> tuple[str, str]:
    if file.sha256 not in log.mounted:
        file_id = await files_api.upload(service, file.name, file.media_type, file.data, kept)
        path = await agent_sessions.mount(service, log.session_id, file_id, safe_name(file.name))
        log.mounted[file.sha256] = (file_id, path)
    return log.mounted[file.sha256]


async def _sent_once(
    conversation: Conversation, service: ServiceClient, blocks: list[Block], kept: GateInput
) -> str:
    """Returns its ID. The API takes no idempotency key, so after an unclear failure the log is searched."""
    log, gist = log_of(conversation), prompt_content.gist_of(blocks)
    key = f"{gist}/{await in_thread(lambda: digest(json.dumps(blocks).encode())[:16])}"
    if key in link_of(conversation).unconfirmed and (event_id := await _arrival(conversation, service, key)):
        conversation.emit(events.UserNotified("That message had arrived after all, so it is not sent again."))
    else:
        unconfirmed = link_of(conversation).unconfirmed | {key: [*log.ids_by_gist[gist]]}
        update_link(conversation, unconfirmed=unconfirmed)
        await conversation.save()  # so that it is known after a crash, too
        event_id = await _posted(conversation, service, blocks, kept, key)
    log.ids_by_gist[gist][event_id] = None
    others = {
        each: [*known, event_id] if _gist_in(each) == gist else known
        for each, known in link_of(conversation).unconfirmed.items()
        if each != key
    }
    # One that has shown up meanwhile has been seen in the chat, so the same words would be a new prompt.
    update_link(
        conversation, unconfirmed={k: known for k, known in others.items() if not _new(log, k, known)}
    )
    return event_id


async def _posted(
    conversation: Conversation, service: ServiceClient, blocks: list[Block], kept: GateInput, key: str
) -> str:
    link, message = link_of(conversation), {"type": "user.message", "content": blocks}
    try:
        echoes = await agent_sessions.send(service, link.session_id, [message], kept)
        if event_id := text_at(echoes and echoes[0], "id"):
            return event_id
        error = RequestError("The platform did not confirm the message.")
    except RequestError as failure:
        if not may_have_worked(failure):
            update_link(conversation, unconfirmed={k: ids for k, ids in link.unconfirmed.items() if k != key})
            is_spent = link.budget_cents is not None and (link.cost_cents or 0) >= link.budget_cents
            if failure.status == 400 and (is_spent or failure.mentions("budget")):
                failure.hint = "Raise the session's budget: /budget USD in the app, or --budget USD."
            raise
        error = failure
    for pause in PAUSES:
        await asyncio.sleep(pause)
        with suppress(RequestError):
            if found := await _arrival(conversation, service, key):
                return found
    error.hint = (
        "It is not known whether the message arrived. If you send it again, it is first looked "
        "for in the log."
    )
    raise error


async def _arrival(conversation: Conversation, service: ServiceClient, key: str) -> str | None:
    log, known = log_of(conversation), link_of(conversation).unconfirmed[key]
    if not _new(log, key, known):
        for event in await agent_sessions.messages_sent(service, log.session_id):
            if text_at(event, "id"):
                log.ids_by_gist[prompt_content.gist_of(event.get("content"))][event["id"]] = None
    return _new(log, key, known)


def _new(log: EventLog, key: str, known: list[str]) -> str | None:
    """The ID of a prompt in the log that may be this one."""
    return next((each for each in log.ids_by_gist[_gist_in(key)] if each not in known), None)


def _gist_in(key: str) -> str:
    return key.partition("/")[0]
