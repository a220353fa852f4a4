"""Moving a request to another profile when its own is overloaded or down."""

from claude_tui import catalog
from claude_tui.config.fields import ChatOptions, Chosen
from claude_tui.connections.option_changes import Change, changed
from claude_tui.connections.resolve_settings import Selection
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import Problem, RequestProblem, UsageProblem
from claude_tui.model.restrictions import Restrictions
from claude_tui.platforms.error_causes import Cause, cause_of
from claude_tui.platforms.model_routing import LONG_CONTEXT


def is_outage(problem: Problem) -> bool:
    """A spend limit is none: somebody set it, and failover would spend on another account instead."""
    if not isinstance(problem, RequestProblem) or cause_of(problem) is Cause.SPEND_LIMIT:
        return False
    return problem.retryable or problem.status == 429 or (problem.status or 0) >= 500


def spare_target(connections: Connections, original: Target, profile_name: str) -> Target:
    """Blocks. The same chat on another profile. Raises UsageProblem if something would be lost on the way."""
    if profile_name == original.profile.name:
        raise UsageProblem("It is the profile that failed.")
    model = original.route.model
    is_long = (original.saved[ChatOptions.model] or "").endswith(LONG_CONTEXT)
    move = Chosen.profile.to(profile_name) | ChatOptions.model.to(
        model.name + (LONG_CONTEXT if is_long else "")
    )
    declared = Restrictions(original.profile.deployment_geo)  # nobody chose this move, so no lift covers it
    selection = Selection(original.saved, original.restrictions.narrowed_by(declared), original.bounds)
    target = connections.target(changed(connections, selection, Change(move)))
    if target.profile.platform != original.profile.platform and not catalog.is_first_party_name(model.name):
        raise UsageProblem(f"{model.name} does not say which model it is. Declare that under [models].")
    if lost := set(original.parameters.tools) - set(target.parameters.tools):
        raise UsageProblem(f"It does not have {', '.join(sorted(lost))}.")
    return target
