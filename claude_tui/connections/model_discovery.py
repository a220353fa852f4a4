"""Finds out which models an account offers, from its model list, its rejections and its replies."""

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
from claude_tui.platforms.error_causes import ErrorCause, classify_error
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.threads import in_thread

T = TypeVar("T")
log = logging.getLogger("claude_tui")


async def fetch_model_list(
    connections: Connections,
    profile: Profile,
    retry_policy: RetryPolicy = RetryPolicy.FULL,
    progress: ProgressCallback = ignore_progress,
) -> tuple[Json, ...]:
    """Fetch the list of models that the profile's account can use. Return one JSON object for each model."""
    client = await in_thread(lambda: connections.checked_client(profile))
    await client.prepare()
    entries = await client.platform.list_models(
        client.profile, partial(client.fetch, progress=progress, retry_policy=retry_policy)
    )
    for entry in entries:
        if not isinstance(entry.get("model", ""), str):  # A gateway may use this field for something else.
            del entry["model"]
    return tuple(entries)


async def retry_with_fresh_model_list(connections: Connections, work: Callable[[], T]) -> T:
    """Run the blocking function `work` on a thread, and return its result.

    If `work` raises `ModelNotOfferedError`, the cached model list may be out of date. The list is then
    fetched again, and if it has changed, `work` runs once more.
    """
    try:
        return await in_thread(work)
    except ModelNotOfferedError as error:
        if not await refresh_and_detect_change(connections, error):
            raise
    return await in_thread(work)


async def refresh_and_detect_change(connections: Connections, error: ModelNotOfferedError) -> bool:
    """Fetch the model list of the account named in `error`, and return True if the list has changed.

    The new list is cached. Return False if the list cannot be fetched.
    """
    if (profile := error.profile) is None:
        return False
    account = await in_thread(lambda: connections.accounts.get(profile))
    try:
        model_list = await fetch_model_list(connections, profile, RetryPolicy.GLANCE)
    except AppError:
        return False
    await connections.accounts.save_model_list(profile, model_list)
    return model_list != account.entries


class ModelIdSearch:
    """Tries model IDs for one reply until the server accepts one. `self.target` holds the ID to try next.

    A "model not found" error does not prove that an ID is wrong, because a wrong server address can cause the
    same error. So an ID is recorded as rejected only after another ID has worked.
    """

    def __init__(
        self, connections: Connections, target: Target, progress: ProgressCallback = ignore_progress
    ) -> None:
        self.target = self._original_target = target
        self._connections = connections
        self._progress = progress
        self._account: AccountModels | None = None
        self._has_fetched_list = self._is_list_unavailable = False
        self._rejected_ids: list[str] = []

    async def begin(self) -> None:
        """Choose the first model ID to try, and store it in `self.target`.

        On some platforms, the choice depends on the account's list of models. This method fetches the list if
        it is needed and not cached.
        """
        route = self.target.route
        needs_model_list = self.target.platform.models_vary_by_account and (
            route.is_auto_selected or not route.model.known
        )
        if needs_model_list and not (await self._load_account()).was_list_requested:
            await self._fetch_model_list()
            self.target = self._original_target = await self._rebuild_target()

    async def try_alternative(self, error: RequestError) -> bool:
        """Change `self.target` so that a request that failed with `error` may succeed when it is retried.

        The change is a new model ID or new request parameters. Return False if there is nothing new to try. A
        model that the user chose by name is never replaced by a different model.
        """
        cause = classify_error(error)
        before = self.target
        model_id = before.route.model_id
        # These words show that the error comes from the platform and not from a proxy.
        is_from_platform = error.mentions("model", "not_found_error", "ResourceNotFound")
        if cause is ErrorCause.NO_SUCH_MODEL and is_from_platform and before.platform.models_vary_by_account:
            self._rejected_ids.append(model_id)
            if not self._has_fetched_list:
                await self._fetch_model_list()
            account = await self._load_account()
            self._account = replace(account, rejected_ids=account.rejected_ids | {model_id})
        elif cause is ErrorCause.UNEXPLAINED:
            account = await self._load_account()
            if model_id not in account.names_by_id:
                return False
            # The deployment may have been given another model, and only a reply can say which.
            other_models = {id_: name for id_, name in account.names_by_id.items() if id_ != model_id}
            self._account = replace(account, names_by_id=other_models)
        else:
            return False
        try:
            after = await self._rebuild_target()
        except UsageError:
            return False
        is_new = after.route.model_id != model_id or after.parameters.body != before.parameters.body
        if not is_new or after.route.model_id in self._rejected_ids:
            return False
        self.target = after
        return True

    async def record_success(self, reported_model: str | None) -> list[str]:
        """Record that the server accepted the current model ID, and return notices for the user.

        `reported_model` is the model name in the server's reply. A notice says, for example, that another ID
        was used because the first one was rejected.
        """
        model_id = self.target.route.model_id
        revealed_model = await self._model_revealed_by(reported_model)

        def remember(account: AccountModels) -> AccountModels:
            models_by_id = (
                {**account.names_by_id, model_id: revealed_model.name}
                if revealed_model
                else account.names_by_id
            )
            return AccountModels(
                account.entries,
                account.was_list_requested or self._is_list_unavailable,
                account.rejected_ids.union(self._rejected_ids) - {model_id},
                models_by_id,
            )

        if self._account or revealed_model:
            await self._connections.accounts.update(self.target.profile, remember)
        notices = []
        if self._rejected_ids:
            notices.append(
                f"{self._original_target.route.model_id} is not available for this account, so {model_id} "
                "is used instead."
            )
        if revealed_model:
            notices.append(
                f"{model_id} is {revealed_model.title}. Later requests use that model's limits and "
                "capabilities."
            )
        return notices

    async def _model_revealed_by(self, reported_model: str | None) -> Model | None:
        """Return the model that really answered, if the app had assumed the wrong model for the ID it sent.

        For example, the app may assume that the ID "my-deployment" means Sonnet, while the reply says Opus.
        `reported_model` is the model name in the reply. Return None if that name is the expected one or
        cannot be trusted.
        """
        route = self.target.route
        served = catalog.find_by_id(reported_model or "")
        is_declared = route.model_id in self._connections.settings.models
        may_be_fallback = "fallbacks" in self.target.parameters.body
        if served is None or served.name == route.model.name or is_declared or may_be_fallback:
            return None
        id_hides_model = self.target.platform.has_deployments or not route.model.known
        if id_hides_model or route.model_id in (await self._load_account()).names_by_id:
            return served
        return None

    async def _load_account(self) -> AccountModels:
        """Return what is known about the models that the account can use.

        The first call loads this information. Later calls return the same object.
        """
        if self._account is None:
            self._account = await in_thread(lambda: self._connections.accounts.get(self.target.profile))
        return self._account

    async def _fetch_model_list(self) -> None:
        """Fetch and cache the account's model list. A failed request is logged and is not raised."""
        profile = self.target.profile
        account = await self._load_account()
        self._has_fetched_list = True
        self._account = replace(account, was_list_requested=True)
        try:
            model_list = await fetch_model_list(self._connections, profile, RetryPolicy.ONCE, self._progress)
        except RequestError as error:
            # Listing may be denied or unreachable while requests to the model still work.
            log.debug("no list of models: %s", error.message)
            # A server that was only busy is asked again another time.
            self._is_list_unavailable = not (error.status and error.retryable)
            return
        self._account = replace(self._account, entries=model_list)
        await self._connections.accounts.save_model_list(profile, model_list)

    async def _rebuild_target(self) -> Target:
        """Return a new `Target` (a model ID and its request settings) to try.

        It is chosen from the account's latest list of models, and avoids the IDs that the server has
        rejected.
        """
        target = self.target
        return await in_thread(
            lambda: self._connections.build_target(target.resolved, target.options_to_save, self._account)
        )
