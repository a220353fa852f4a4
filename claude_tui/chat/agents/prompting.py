"""Sending an agent a prompt. It stays a draft until the platform has it, and it never goes twice."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from claude_tui.backends.agents import content
from claude_tui.backends.agents.log import Log
from claude_tui.chat.agents import starting
from claude_tui.chat.agents.following import Follower, follow
from claude_tui.chat.agents.mirror import link_of, log_of
from claude_tui.chat.conversation import Conversation
from claude_tui.connections.accounts import account_of
from claude_tui.errors import RequestProblem, UsageProblem
from claude_tui.files import safe_name
from claude_tui.json_values import Block, Json
from claude_tui.platforms import gate
from claude_tui.platforms.service import Kept, Service
from claude_tui.restrictions import Restrictions
from claude_tui.services import agent_sessions, files
from claude_tui.services.entries import text_at
from claude_tui.sessions.messages import Attachment, new_prompt, title_for
from claude_tui.text import well_formed
from claude_tui.threads import in_thread
from claude_tui.wire.failures import may_have_worked

PAUSES = (0.3, 1, 3)  # before each look for a message that was not confirmed
_HAS_ENDED = "The agent's session has ended, and takes no more messages."
_FORK = "/fork goes on as an ordinary chat."


async def send(conversation: Conversation, text: str, attachments: Sequence[Attachment]) -> Follower:
    """One that is sent while the agent is at work joins that turn."""
    async with conversation.in_order:
        await conversation.heed_other_windows()
        target, prompt = (
            await conversation.target(),
            new_prompt(conversation.session.id, None, text, attachments),
        )
        if link_of(conversation).state == "deleted":
            raise UsageProblem(_HAS_ENDED, _FORK)
        if not link_of(conversation).session_id:
            await starting.start(conversation, target, title_for(prompt))
        elif not conversation.stored:
            await starting.save(conversation)
        log, kept = (
            log_of(conversation),
            Kept(target.bounds, link_of(conversation).geo, "the agent's session"),
        )
        gate.check(kept.bounds, Restrictions(kept.runs_in), kept.purpose)  # before any upload
        follower = follow(conversation)
        async with follower.held_open() as service:
            if log.has_ended:
                raise UsageProblem(_HAS_ENDED, _FORK)
            paths = {}
            for file in (each for each in attachments if each.kind == "file"):
                file_id, paths[file.sha256] = await _mounted(service, log, file, kept)
                prompt.details.setdefault("uploads", {})[f"{account_of(target.profile)}/{file.sha256}"] = (
                    file_id
                )
            blocks = await in_thread(lambda: content.of_a_prompt(well_formed(text), attachments, paths))
            event = await _sent_once(service, log, blocks, kept)
            for attachment in attachments:
                conversation.keep(attachment.data)
            log.expect(event, prompt)
        conversation.session.deleted_at = None
        return follower


async def _mounted(service: Service, log: Log, file: Attachment, kept: Kept) -> tuple[str, str]:
    if file.sha256 not in log.mounted:
        file_id = await files.upload(service, file.name, file.media_type, file.data, kept)
        path = await agent_sessions.mount(service, log.session_id, file_id, safe_name(file.name))
        log.mounted[file.sha256] = (file_id, path)
    return log.mounted[file.sha256]


async def _sent_once(service: Service, log: Log, blocks: list[Block], kept: Kept) -> Json:
    """The API takes no idempotency key, so after an unclear failure the log is searched instead."""
    if log.unconfirmed and log.unconfirmed[0] == blocks and (late := await _arrival(service, log)):
        return late
    log.unconfirmed = (blocks, {*log.prompts, *log.queued})
    try:
        echoes = await agent_sessions.send(
            service, log.session_id, [{"type": "user.message", "content": blocks}], kept
        )
        if echoes and text_at(echoes[0], "id"):
            log.unconfirmed = None
            return echoes[0]
        problem = RequestProblem("The platform did not confirm the message.")
    except RequestProblem as failure:
        if not may_have_worked(failure):
            log.unconfirmed = None
            if failure.status == 400 and (log.state == "over budget" or failure.mentions("budget")):
                failure.hint = "Raise the session's budget: /budget USD in the app, or --budget USD."
            raise
        problem = failure
    for pause in PAUSES:
        await asyncio.sleep(pause)
        with suppress(RequestProblem):
            if found := await _arrival(service, log):
                return found
    problem.hint = (
        "It is not known whether the message arrived, so it was not sent again. If it did, the "
        "chat will show it."
    )
    raise problem


async def _arrival(service: Service, log: Log) -> Json | None:
    blocks, earlier = log.unconfirmed or ([], set())
    for event in await agent_sessions.messages_sent(service, log.session_id):
        if text_at(event, "id") not in (*earlier, "") and content.are_the_same(blocks, event.get("content")):
            log.unconfirmed = None
            return event
    return None
