"""Moving a request to another profile when its own is overloaded or down."""

from claude_tui.chat import choice
from claude_tui.chat.workspace import Target, Workspace
from claude_tui.errors import Problem, RequestProblem, UsageProblem
from claude_tui.platforms.client import guardrail_of


def is_outage(problem: Problem) -> bool:
    if not isinstance(problem, RequestProblem):
        return False
    return problem.retryable or problem.status == 429 or (problem.status or 0) >= 500


def stand_in(workspace: Workspace, original: Target, profile_name: str) -> Target:
    """The same chat on another profile. Raises UsageProblem if something would be lost on the way."""
    changes = {"profile": profile_name}
    if original.route.model.known:
        changes["model"] = original.route.model.name
    target = workspace.target(choice.overlay(workspace.settings, original.pinned, changes))
    guardrails = [(guardrail_of(each.profile), each.profile.guardrail_version) for each in (original, target)]
    if guardrails[0][0] and guardrails[0] != guardrails[1]:
        raise UsageProblem(f"It does not have the guardrail {guardrails[0][0]}.")
    if lost := set(original.parameters.tools) - set(target.parameters.tools):
        raise UsageProblem(f"It does not have {', '.join(sorted(lost))}.")
    return target
