"""Find another way to send a request that has failed: another model ID, or a backup profile."""

from functools import partial

from claude_tui import catalog
from claude_tui.config.fields import ChatOptions, ProfileChoice
from claude_tui.connections.model_discovery import ModelIdSearch
from claude_tui.connections.option_changes import OptionChange, apply_option_change
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.model.restrictions import Restrictions
from claude_tui.platforms.error_causes import ErrorCause, classify_error
from claude_tui.platforms.model_routing import LONG_CONTEXT_SUFFIX
from claude_tui.platforms.progress import ProgressCallback
from claude_tui.text import redact
from claude_tui.threads import in_thread


def hit_fast_limit(error: AppError, target: Target) -> bool:
    """Return True if the request may have failed only because fast mode has a limit of its own."""
    return (
        isinstance(error, RequestError)
        and error.status in (429, 529)
        and target.options.fast
        and "speed" in target.parameters.body
        and classify_error(error) is not ErrorCause.SPEND_LIMIT
    )


class Failover:
    """Decides where to send a request again after the request has failed.

    A model can have several IDs. If the server rejects one ID, the request is retried with the next ID. If
    the platform is down or overloaded, the request moves to a backup connection from the `failover` setting.
    """

    def __init__(
        self, connections: Connections, target: Target, progress: ProgressCallback, may_change_profile: bool
    ) -> None:
        self.target = target
        self.is_on_backup_profile = False
        self._connections, self._progress = connections, progress
        self._original = target
        self._backup_profiles = list(target.profile.failover) if may_change_profile else []
        self._id_search: ModelIdSearch | None = None  # There is one for each profile.
        self._failures: list[tuple[Target, RequestError]] = []
        self._notices: list[str] = []

    async def prepare(self) -> Target:
        """Return the model and connection to use for the next attempt at the request.

        To find the right model ID, this may fetch the list of available models from the platform.
        """
        if self._id_search is None:
            search = ModelIdSearch(self._connections, self.target, self._progress)
            await search.begin()
            self._id_search, self.target = search, search.target
        return self.target

    async def remember_success(self, served_model: str | None) -> list[str]:
        """Remember that the model ID in `self.target` works. Call this after a successful request.

        `served_model` is the model name in the server's response, if any. It is used to learn which model the
        ID refers to. Return notices for the user, for example that an older model was used.
        """
        assert self._id_search is not None
        return await self._id_search.record_success(served_model)

    async def switch_or_raise(self, error: AppError) -> None:
        """Set `self.target` to the next model ID or backup connection to try after the failure `error`.

        If there is nothing suitable to try, raise `error` or an earlier error that had the same cause.
        """
        if self._id_search and isinstance(error, RequestError):
            self._failures.append((self.target, error))
            if await self._id_search.try_alternative(error):
                self.target = self._id_search.target
                return
            # No other ID is left. Continue with the earliest failure that had the same cause.
            cause = classify_error(error)
            self.target, error = next(
                failure for failure in self._failures if classify_error(failure[1]) is cause
            )
        if not self.is_on_backup_profile:
            # At fast mode's own rate limit, the user is offered standard speed instead of a backup.
            is_rate_limited = isinstance(error, RequestError) and error.status == 429
            if not is_outage(error) or (is_rate_limited and hit_fast_limit(error, self.target)):
                raise error
            self._original = self.target  # The ID search has found the model that the account really has.
        if not await self._switch_profile(error):
            raise error

    def take_notices(self) -> list[str]:
        """Return the notices that tell the user which backup profiles were skipped or chosen.

        Each notice is returned only once.
        """
        notices, self._notices = self._notices, []
        return notices

    async def _switch_profile(self, error: AppError) -> bool:
        while self._backup_profiles:
            name = self._backup_profiles.pop(0)
            try:
                self.target = await in_thread(partial(backup_target, self._connections, self._original, name))
            except UsageError as reason:
                self._notices.append(f"Failover skipped {name}: {reason.message}")
                continue
            self._notices.append(
                f"Failed over to {self.target.connection_label}, because {redact(error.message)}"
            )
            self.is_on_backup_profile = True
            self._id_search, self._failures = None, []
            return True
        return False


def is_outage(error: AppError) -> bool:
    """Return whether the error means that the platform is down or overloaded.

    Reaching a spend limit is not an outage. Somebody set that limit on purpose, and switching to a backup
    profile would continue the spending on another account.
    """
    if not isinstance(error, RequestError) or classify_error(error) is ErrorCause.SPEND_LIMIT:
        return False
    return error.retryable or error.status == 429 or (error.status or 0) >= 500


def backup_target(connections: Connections, original: Target, profile_name: str) -> Target:
    """Return a copy of `original` (a model with its options) that uses the connection named `profile_name`.

    Raise `UsageError` if that connection:
    - does not offer the model,
    - does not support one of the tools that the chat has turned on, or
    - would break one of the chat's rules, such as "run only in the EU".

    This reads files, so call it off the event loop.
    """
    if profile_name == original.profile.name:
        raise UsageError("This is the profile that just failed.")
    model = original.route.model
    has_long_context = (original.options_to_save[ChatOptions.model] or "").endswith(LONG_CONTEXT_SUFFIX)
    suffix = LONG_CONTEXT_SUFFIX if has_long_context else ""
    new_options = ProfileChoice.profile.to_layer(profile_name) | ChatOptions.model.to_layer(
        model.name + suffix
    )
    # The user did not choose this move, so the deployment's geography holds even if they have lifted it.
    restrictions = original.restrictions.narrowed_by(Restrictions(original.profile.deployment_geo))
    settings = ChatSettings(original.options_to_save, restrictions, original.required_restrictions)
    target = connections.target(apply_option_change(connections, settings, OptionChange(new_options)))
    if target.profile.platform != original.profile.platform and not catalog.is_first_party_name(model.name):
        raise UsageError(
            f"Cannot tell which model {model.name} is. Declare it under [models] in the settings."
        )
    if lost_tools := set(original.parameters.tools) - set(target.parameters.tools):
        raise UsageError(f"That profile does not support {', '.join(sorted(lost_tools))}.")
    return target
