"""Settings in one model's own terms. What cannot apply is adapted, and the adaptation is reported."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from claude_tui.catalog import EFFORTS, Model
from claude_tui.config.fields import ChatOptions
from claude_tui.config.layers import Field, Layer
from claude_tui.config.validators import MIN_THINKING_BUDGET
from claude_tui.errors import UsageError
from claude_tui.json_values import Json
from claude_tui.tools.registry import ToolRegistry
from claude_tui.tools.tool_protocol import ToolSupport

_DEFAULT_OUTPUT = 32_000  # not the model's maximum, because Bedrock charges its quota by this number
_DEEP_OUTPUT = 64_000
_CAUTIOUS_OUTPUT = 4_096
_DEFAULT_BUDGET = 8_192
_ROOM_FOR_THE_ANSWER = 4_096
_DEEP_EFFORTS = ("xhigh", "max")


class Adaptation(NamedTuple):
    settings: tuple[Field[Any], ...]
    reason: str
    instead: str

    def __str__(self) -> str:
        return f"{self.reason[0].upper()}{self.reason[1:]}: {self.instead}."


@dataclass
class RequestParameters:
    body: Json = field(default_factory=dict)
    thinking: str | int = "off"  # this and the rest say what the body asks for
    effort: str | None = None
    tools: tuple[str, ...] = ()
    runs_code: bool = False
    adaptations: list[Adaptation] = field(default_factory=list)

    def adapt(self, reason: str, instead: str, *settings: Field[Any]) -> None:
        self.adaptations.append(Adaptation(settings, reason, instead))


def thinking_lacks(mode: str, model: Model) -> str | None:
    """Why `off`, `adaptive` or `budget` cannot be used. An unknown model gets what the user asks for."""
    if mode == "off":
        return f"{model.title} always thinks" if model.off == "never" else None
    if not model.known or mode in model.thinking:
        return None
    if not model.thinking:
        return f"{model.title} does not think"
    return f"{model.title} " + (
        "takes no thinking budget" if mode == "budget" else "has no adaptive thinking"
    )


def effort_lacks(effort: str, model: Model) -> str | None:
    if not model.known or effort in model.efforts:
        return None
    return f"{model.title} has no effort {effort if model.efforts else 'setting'}"


def adapt(options: ChatOptions, offered: ToolSupport, tools: ToolRegistry) -> RequestParameters:
    parameters, model = RequestParameters(), offered.model
    parameters.effort = effort = _effort(options, model, parameters)
    wish = _thinking_wish(options.thinking, model, parameters)
    limit = _output_limit(options.max_tokens, wish, effort, model, parameters)
    parameters.body["max_tokens"] = limit
    if thinking := _thinking(wish, limit, model, parameters):
        parameters.body["thinking"] = thinking
        parameters.thinking = "off" if wish == "off" else thinking.get("budget_tokens", "adaptive")
    if effort:
        parameters.body["output_config"] = {"effort": effort}
    for name in dict.fromkeys(options.tools):
        if reason := tools.lacks(name, offered):
            parameters.adapt(reason, f"{name} is off", ChatOptions.tools)
        else:
            parameters.tools += (name,)
            parameters.runs_code |= tools.require(name).runs_code
    return parameters


def add_fields(parameters: RequestParameters, extra: Mapping[str, Any]) -> None:
    """The profile's own, which lie over ours. The status line then shows what is sent."""
    parameters.body = body = _merged(parameters.body, extra)
    if "thinking" in extra and isinstance(thinking := body["thinking"], dict):
        parameters.thinking = thinking.get("budget_tokens") or str(thinking.get("type"))
    if "output_config" in extra and isinstance(output := body["output_config"], dict):
        parameters.effort = output.get("effort") and str(output["effort"])


def _merged(ours: Json, theirs: Mapping[str, Any]) -> Json:
    both = {
        key for key, value in theirs.items() if isinstance(value, dict) and isinstance(ours.get(key), dict)
    }
    return {**ours, **theirs} | {key: _merged(ours[key], theirs[key]) for key in both}


def with_output_limit(body: Json, limit: int) -> Json:
    """A budget must stay under the limit."""
    thinking = body.get("thinking")
    if not isinstance(thinking, dict) or thinking.get("budget_tokens", 0) < limit:
        return body | {"max_tokens": limit}
    rest = {key: value for key, value in body.items() if key != "thinking"} | {"max_tokens": limit}
    fits = (budget := _budget_under(limit)) >= MIN_THINKING_BUDGET
    return rest | {"thinking": thinking | {"budget_tokens": budget}} if fits else rest


def _budget_under(limit: int) -> int:
    return max(limit - _ROOM_FOR_THE_ANSWER, limit // 2)


def refuse_adapted(parameters: RequestParameters, flags: Layer) -> None:
    """A setting that was given as a flag is never bent."""
    for adaptation in parameters.adaptations:
        if given := [setting for setting in adaptation.settings if setting in flags]:
            raise UsageError(f"{given[0].flag} cannot apply: {adaptation.reason}.", "Nothing was sent.")


def _effort(options: ChatOptions, model: Model, parameters: RequestParameters) -> str | None:
    effort = options.effort
    if effort and (reason := effort_lacks(effort, model)):
        lower = [level for level in model.efforts if EFFORTS.index(level) < EFFORTS.index(effort)]
        effort = lower[-1] if lower else None
        parameters.adapt(reason, f"using {effort}" if effort else "none is sent", ChatOptions.effort)
    if (
        options.thinking == "off"
        and model.off != "never"
        and model.off_needs_moderate_effort
        and effort in _DEEP_EFFORTS
    ):
        parameters.adapt(
            f"{model.title} must think at effort {effort}",
            "using high",
            ChatOptions.thinking,
            ChatOptions.effort,
        )
        return "high"
    return effort


def _thinking_wish(wish: str | int | None, model: Model, parameters: RequestParameters) -> str | int | None:
    if wish is None:
        return "adaptive" if model.thinks_by_default else None
    reason = thinking_lacks(wish if isinstance(wish, str) else "budget", model)
    if not reason:
        return wish
    if "adaptive" in model.thinking:
        parameters.adapt(reason, "using adaptive thinking", ChatOptions.thinking)
        return "adaptive"
    instead = f"using a budget of {_DEFAULT_BUDGET:,}" if model.thinking else "thinking is off"
    parameters.adapt(reason, instead, ChatOptions.thinking)
    return _DEFAULT_BUDGET if model.thinking else None


def _output_limit(
    asked: int | None,
    thinking: str | int | None,
    effort: str | None,
    model: Model,
    parameters: RequestParameters,
) -> int:
    most = model.max_output
    if asked and most and asked > most:
        parameters.adapt(
            f"{model.title} writes {most:,} tokens at most", "using that limit", ChatOptions.max_tokens
        )
    usual = (_DEEP_OUTPUT if effort in _DEEP_EFFORTS else _DEFAULT_OUTPUT) if most else _CAUTIOUS_OUTPUT
    limit = asked or max(usual, thinking + _ROOM_FOR_THE_ANSWER if isinstance(thinking, int) else 0)
    return min(limit, most or limit)


def _thinking(wish: str | int | None, limit: int, model: Model, parameters: RequestParameters) -> Json | None:
    if wish is None:
        return None
    if wish == "off":
        return None if model.off == "omit" else {"type": model.off}
    # From 4.7 on, thinking comes back blank unless a summary is asked for.
    display = {"display": "summarized"} if model.version >= (4, 7) else {}
    if isinstance(wish, str):
        return {"type": "adaptive"} | display
    if wish >= limit:
        reason = f"a thinking budget of {wish:,} is not under the output limit of {limit:,}"
        wish = _budget_under(limit)
        too_small = wish < MIN_THINKING_BUDGET
        parameters.adapt(reason, "thinking is off" if too_small else f"using {wish:,}", ChatOptions.thinking)
        if too_small:
            return None
    return {"type": "enabled", "budget_tokens": wish} | display
