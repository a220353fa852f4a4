"""Asking an account which models it serves, and learning from what it refuses and what it answers."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from claude_tui import catalog
from claude_tui.catalog import Model
from claude_tui.config.fields import Profile
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.json_values import Json
from claude_tui.platforms.account_models import AccountModels, ModelNotOfferedError
from claude_tui.platforms.client import RetryPolicy
from claude_tui.platforms.error_causes import ErrorCause, cause_of
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.threads import in_thread

T = TypeVar("T")
log = logging.getLogger("claude_tui")


async def fetch_list(
    connections: Connections,
    profile: Profile,
    persistence: RetryPolicy = RetryPolicy.FULL,
    progress: ProgressCallback = ignore_progress,
) -> tuple[Json, ...]:
    client = await in_thread(lambda: connections.checked_client(profile))
    await client.prepare()
    entries = await client.platform.list_models(
        client.profile, partial(client.fetch, progress=progress, persistence=persistence)
    )
    for entry in entries:
        if not isinstance(entry.get("model", ""), str):  # a gateway's own field of that name
            del entry["model"]
    return tuple(entries)


async def retry_with_fresh_model_list(connections: Connections, work: Callable[[], T]) -> T:
    """Runs `work`, which blocks. Before a model is called absent, the account is asked."""
    try:
        return await in_thread(work)
    except ModelNotOfferedError as error:
        if not await has_news(connections, error):
            raise
    return await in_thread(work)


async def has_news(connections: Connections, error: ModelNotOfferedError) -> bool:
    """Whether the list has changed since it was last fetched."""
    if (profile := error.profile) is None:
        return False
    account = await in_thread(lambda: connections.accounts.of(profile))
    try:
        listed = await fetch_list(connections, profile, RetryPolicy.GLANCE)
    except AppError:
        return False
    await connections.accounts.keep_list(profile, listed)
    return listed != account.listed


class ModelIdSearch:
    """Finds an ID that the account takes, for one turn.

    A refusal is remembered only once another ID has worked: until then the fault may lie with the address.
    """

    def __init__(
        self, connections: Connections, target: Target, progress: ProgressCallback = ignore_progress
    ) -> None:
        self.target = self._first = target
        self._connections = connections
        self._progress = progress
        self._account: AccountModels | None = None
        self._has_listed = self._gives_no_list = False
        self._refused: list[str] = []

    async def begin(self) -> None:
        route = self.target.route
        needs_the_list = self.target.platform.differs_by_account and (
            route.is_our_choice or not route.model.known
        )
        if needs_the_list and not (await self._known()).was_asked:
            await self._list()
            self.target = self._first = await self._retarget()

    async def has_another_way(self, error: RequestError) -> bool:
        """If so, `target` is it. A model that the user named gets at most another of its own IDs."""
        cause, before = cause_of(error), self.target
        model_id = before.route.model_id
        is_the_platforms_word = error.mentions(
            "model", "not_found_error", "ResourceNotFound"
        )  # not a proxy's
        if cause is ErrorCause.NO_SUCH_MODEL and is_the_platforms_word and before.platform.differs_by_account:
            self._refused.append(model_id)
            if not self._has_listed:
                await self._list()
            account = await self._known()
            self._account = replace(account, refused=account.refused | {model_id})
        elif cause is ErrorCause.UNEXPLAINED and model_id in (account := await self._known()).learnt:
            # The deployment may have been given another model, and only a reply can say which.
            self._account = replace(
                account, learnt={k: v for k, v in account.learnt.items() if k != model_id}
            )
        else:
            return False
        try:
            after = await self._retarget()
        except UsageError:
            return False
        is_new = after.route.model_id != model_id or after.parameters.body != before.parameters.body
        if not is_new or after.route.model_id in self._refused:
            return False
        self.target = after
        return True

    async def accepted(self, named: str | None) -> list[str]:
        """`named` is the model that the reply says it comes from. Returns what the user should know."""
        model_id, taught = self.target.route.model_id, await self._model_taught_by(named)

        def remember(account: AccountModels) -> AccountModels:
            return AccountModels(
                account.listed,
                account.was_asked or self._gives_no_list,
                account.refused.union(self._refused) - {model_id},
                {**account.learnt, model_id: taught.name} if taught else account.learnt,
            )

        if self._account or taught:
            await self._connections.accounts.update(self.target.profile, remember)
        notices = []
        if self._refused:
            notices.append(
                f"This account does not serve {self._first.route.model_id}, so {model_id} is used."
            )
        if taught:
            notices.append(f"{model_id} is {taught.title}. Later requests use its limits and abilities.")
        return notices

    async def _model_taught_by(self, named: str | None) -> Model | None:
        route, served = self.target.route, catalog.identify(named or "")
        is_declared = route.model_id in self._connections.settings.models
        may_be_a_stand_in = "fallbacks" in self.target.profile.extra_body
        if served is None or served.name == route.model.name or is_declared or may_be_a_stand_in:
            return None
        hides_it = self.target.platform.has_deployments or not route.model.known
        return served if hides_it or route.model_id in (await self._known()).learnt else None

    async def _known(self) -> AccountModels:
        if self._account is None:
            self._account = await in_thread(lambda: self._connections.accounts.of(self.target.profile))
        return self._account

    async def _list(self) -> None:
        profile, account = self.target.profile, await self._known()
        self._has_listed, self._account = True, replace(account, was_asked=True)
        try:
            listed = await fetch_list(self._connections, profile, RetryPolicy.ONCE, self._progress)
        except RequestError as error:  # denied or out of reach, which says nothing of inference
            log.debug("no list of models: %s", error.message)
            self._gives_no_list = not (error.status and error.retryable)  # a busy one is asked again
            return
        self._account = replace(self._account, listed=listed)
        await self._connections.accounts.keep_list(profile, listed)

    async def _retarget(self) -> Target:
        target = self.target
        return await in_thread(
            lambda: self._connections.target_for(target.resolved, target.saved, self._account)
        )
