"""Moving a request to another profile when its own is overloaded or down."""

from claude_tui import catalog
from claude_tui.chat.workspace import Target, Workspace
from claude_tui.config.values import restricts
from claude_tui.connections import choice
from claude_tui.errors import Problem, RequestProblem, UsageProblem
from claude_tui.platforms.checks import guardrail_of
from claude_tui.platforms.routing import LONG_CONTEXT
from claude_tui.wire.failures import SPEND_LIMITS


def is_outage(problem: Problem) -> bool:
    """A spend limit is none: somebody set it, and failover would spend on another account instead."""
    if not isinstance(problem, RequestProblem) or problem.details.get("error_code") in SPEND_LIMITS:
        return False
    return problem.retryable or problem.status == 429 or (problem.status or 0) >= 500


def stand_in(workspace: Workspace, original: Target, profile_name: str) -> Target:
    """The same chat on another profile. Raises UsageProblem if something would be lost on the way."""
    if profile_name == original.profile.name:
        raise UsageProblem("It is the profile that failed.")
    model = original.route.model
    long_context = LONG_CONTEXT if original.pinned["model"].endswith(LONG_CONTEXT) else ""
    changes = {"profile": profile_name, "model": model.name + long_context}
    declared = original.profile.deployment_geo
    kept = {"geo": declared} if restricts(declared) and not restricts(original.pinned["geo"]) else {}
    target = workspace.target(choice.overlay(workspace.settings, original.pinned | kept, changes))
    if target.profile.platform != original.profile.platform and not catalog.is_first_party_name(model.name):
        raise UsageProblem(f"{model.name} does not say which model it is. Declare that under [models].")
    guardrail = guardrail_of(original.profile)
    if guardrail and guardrail != guardrail_of(target.profile):
        raise UsageProblem(f"It does not have the guardrail {guardrail}.")
    if lost := set(original.parameters.tools) - set(target.parameters.tools):
        raise UsageProblem(f"It does not have {', '.join(sorted(lost))}.")
    return target
