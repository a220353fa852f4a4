"""Converts chat options into the request parameters that one particular model accepts.

An option that the model does not support is replaced or omitted, and each such adaptation is recorded so that
it can be reported to the user.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from claude_tui.catalog import EFFORTS, Model, feature
from claude_tui.config.fields import ChatOptions
from claude_tui.config.layers import Field, Layer
from claude_tui.config.validators import MIN_THINKING_BUDGET
from claude_tui.errors import UsageError
from claude_tui.json_values import Json
from claude_tui.tools.registry import ToolRegistry
from claude_tui.tools.tool_protocol import ToolSupport

# The default is below the model's maximum, because Bedrock counts `max_tokens` against the account's quota.
_DEFAULT_MAX_TOKENS = 32_000
_HIGH_EFFORT_MAX_TOKENS = 64_000
_UNKNOWN_MODEL_MAX_TOKENS = 4_096
_DEFAULT_THINKING_BUDGET = 8_192
_TOKENS_RESERVED_FOR_ANSWER = 4_096
_HIGHEST_EFFORTS = ("xhigh", "max")
_FIELDS_BY_SWITCH = {ChatOptions.fast: {"speed": "fast"}, ChatOptions.fallback: {"fallbacks": "default"}}


class Adaptation(NamedTuple):
    """A change made to the user's options to suit the model or platform, with the reason for it."""

    settings: tuple[Field[Any], ...]
    reason: str
    instead: str

    def __str__(self) -> str:
        return f"{self.reason[0].upper()}{self.reason[1:]}: {self.instead}."


@dataclass
class RequestParameters:
    """The part of a request that comes from the chat's options, such as thinking and the output limit.

    `body` holds the JSON fields to send. `adaptations` lists the options that had to be changed to suit the
    model or platform.
    """

    body: Json = field(default_factory=dict)
    # The fields below summarize what the request asks for.
    thinking: str | int = "off"
    effort: str | None = None
    tools: tuple[str, ...] = ()
    runs_code: bool = False
    is_always_fast: bool = False  # True for a Foundry deployment of a fast model.
    betas: list[str] = field(default_factory=list)
    adaptations: list[Adaptation] = field(default_factory=list)

    def record_adaptation(self, reason: str, instead: str, *settings: Field[Any]) -> None:
        """Record that the user's values for `settings` had to be changed to suit the model or platform.

        `reason` explains why. `instead` describes the replacement, such as "using adaptive thinking".
        """
        self.adaptations.append(Adaptation(settings, reason, instead))


def why_thinking_unsupported(mode: str, model: Model) -> str | None:
    """Return the reason why `model` does not support the given thinking `mode`, or None if it is supported.

    `mode` is "off", "adaptive" or "budget". If the app does not know the model, every mode is assumed to be
    supported.
    """
    if mode == "off":
        return f"{model.title} always thinks" if model.off == "never" else None
    if not model.known or mode in model.thinking:
        return None
    if not model.thinking:
        return f"{model.title} does not support thinking"
    if mode == "budget":
        return f"{model.title} has no thinking budget setting"
    return f"{model.title} has no adaptive thinking"


def why_effort_unsupported(effort: str, model: Model) -> str | None:
    """Return the reason why the model does not support an effort level.

    Return None if the model supports the level, or if the model's capabilities are unknown.
    """
    if not model.known or effort in model.efforts:
        return None
    if model.efforts:
        return f"{model.title} does not support effort {effort}"
    return f"{model.title} has no effort setting"


def build_parameters(options: ChatOptions, support: ToolSupport, tools: ToolRegistry) -> RequestParameters:
    """Build request parameters from chat options, adapted to what the model and platform support."""
    parameters = RequestParameters(is_always_fast=support.model.is_fast)
    model = support.model
    parameters.effort = effort = _choose_effort(options, model, parameters)
    thinking_setting = _choose_thinking(options.thinking, model, parameters)
    limit = _choose_output_limit(options.max_tokens, thinking_setting, effort, model, parameters)
    parameters.body["max_tokens"] = limit
    if thinking := _build_thinking_field(thinking_setting, limit, model, parameters):
        parameters.body["thinking"] = thinking
        parameters.thinking = (
            "off" if thinking_setting == "off" else thinking.get("budget_tokens", "adaptive")
        )
    if effort:
        parameters.body["output_config"] = {"effort": effort}
    for name in dict.fromkeys(options.tools):
        if reason := tools.why_unsupported(name, support):
            parameters.record_adaptation(reason, f"{name} is off", ChatOptions.tools)
        else:
            parameters.tools += (name,)
            parameters.runs_code |= tools.require(name).runs_code
    for setting, fields in _FIELDS_BY_SWITCH.items():
        if not options.layer[setting] or (setting is ChatOptions.fast and model.is_fast):
            continue
        if reason := why_switch_unsupported(setting, support):
            parameters.record_adaptation(reason, f"{setting.label.lower()} is off", setting)
        else:
            parameters.body |= fields
            parameters.betas += feature(setting.name).betas_for(model)
    return parameters


def why_switch_unsupported(setting: Field[bool], support: ToolSupport) -> str | None:
    """Return why fast mode or the fallback cannot be turned on, or None if it can."""
    if setting is ChatOptions.fast and support.platform == "foundry":
        reason = "on Foundry, fast mode is a deployment of its own, such as claude-opus-5-5-fast"
        return None if support.model.is_fast else reason
    return support.why_lacks(setting.name)


def merge_extra_body(parameters: RequestParameters, extra: Mapping[str, Any]) -> None:
    """Merge a profile's `extra` request fields into `parameters.body`. The values in `extra` take priority.

    Also update `parameters.thinking` and `parameters.effort` to match the new body, so that the status line
    shows what is really sent.
    """
    parameters.body = body = _deep_merge(parameters.body, extra)
    if "thinking" in extra and isinstance(body["thinking"], dict):
        thinking = body["thinking"]
        parameters.thinking = thinking.get("budget_tokens") or str(thinking.get("type"))
    if "output_config" in extra and isinstance(body["output_config"], dict):
        effort = body["output_config"].get("effort")
        parameters.effort = str(effort) if effort else effort


def _deep_merge(base: Json, overrides: Mapping[str, Any]) -> Json:
    """Return `base` with `overrides` applied on top, merging nested dictionaries recursively."""
    nested_keys = {
        key for key, value in overrides.items() if isinstance(value, dict) and isinstance(base.get(key), dict)
    }
    return {**base, **overrides} | {key: _deep_merge(base[key], overrides[key]) for key in nested_keys}


def with_output_limit(body: Json, limit: int) -> Json:
    """Return a copy of a request body with `max_tokens` set to `limit`.

    The API requires the thinking budget to be less than `limit`, so a budget that is too large is reduced. If
    the reduced budget would be less than `MIN_THINKING_BUDGET`, thinking is removed from the body.
    """
    thinking = body.get("thinking")
    if not isinstance(thinking, dict) or thinking.get("budget_tokens", 0) < limit:
        return body | {"max_tokens": limit}
    without_thinking = {key: value for key, value in body.items() if key != "thinking"} | {
        "max_tokens": limit
    }
    budget = _budget_under(limit)
    if budget < MIN_THINKING_BUDGET:
        return without_thinking
    return without_thinking | {"thinking": thinking | {"budget_tokens": budget}}


def _budget_under(limit: int) -> int:
    """Return a thinking budget that leaves room for the answer within an output limit of `limit` tokens."""
    return max(limit - _TOKENS_RESERVED_FOR_ANSWER, limit // 2)


def reject_adapted_flags(parameters: RequestParameters, flags: Layer) -> None:
    """Raise `UsageError` if a command-line flag's value had to be changed to suit the model or platform.

    A flag must apply exactly as the user typed it.
    """
    reject_standard_speed(parameters, flags)
    for adaptation in parameters.adaptations:
        if flagged := [setting for setting in adaptation.settings if setting in flags]:
            raise UsageError(f"{flagged[0].flag} cannot be used: {adaptation.reason}.", "Nothing was sent.")


def reject_standard_speed(parameters: RequestParameters, typed: Layer) -> None:
    """Raise `UsageError` if the user has turned fast mode off for a deployment that is always fast."""
    if parameters.is_always_fast and ChatOptions.fast in typed and not typed[ChatOptions.fast]:
        raise UsageError("This deployment is always fast.", "For standard speed, choose another model.")


def _choose_effort(options: ChatOptions, model: Model, parameters: RequestParameters) -> str | None:
    """Return the effort level to send, or None to send no level.

    If the model cannot use the level in `options`, choose a lower level and record the change in
    `parameters`.
    """
    effort = options.effort
    if effort and (reason := why_effort_unsupported(effort, model)):
        lower_levels = [level for level in model.efforts if EFFORTS.index(level) < EFFORTS.index(effort)]
        effort = lower_levels[-1] if lower_levels else None
        instead = f"using {effort}" if effort else "sending no effort level"
        parameters.record_adaptation(reason, instead, ChatOptions.effort)
    if (
        options.thinking == "off"
        and model.off != "never"
        and model.off_needs_moderate_effort
        and effort in _HIGHEST_EFFORTS
    ):
        parameters.record_adaptation(
            f"{model.title} requires thinking at effort {effort}",
            "using high",
            ChatOptions.thinking,
            ChatOptions.effort,
        )
        return "high"
    return effort


def _choose_thinking(
    requested: str | int | None, model: Model, parameters: RequestParameters
) -> str | int | None:
    """Return the thinking setting that `model` supports and that is closest to `requested`.

    The result is "off", "adaptive", a budget in tokens, or None to send no thinking field. If the model does
    not support `requested`, record the substitution in `parameters`.
    """
    if requested is None:
        return "adaptive" if model.thinks_by_default else None
    reason = why_thinking_unsupported(requested if isinstance(requested, str) else "budget", model)
    if not reason:
        return requested
    if "adaptive" in model.thinking:
        parameters.record_adaptation(reason, "using adaptive thinking", ChatOptions.thinking)
        return "adaptive"
    if model.thinking:
        parameters.record_adaptation(
            reason, f"using a budget of {_DEFAULT_THINKING_BUDGET:,}", ChatOptions.thinking
        )
        return _DEFAULT_THINKING_BUDGET
    parameters.record_adaptation(reason, "thinking is off", ChatOptions.thinking)
    return None


def _choose_output_limit(
    requested_limit: int | None,
    thinking: str | int | None,
    effort: str | None,
    model: Model,
    parameters: RequestParameters,
) -> int:
    """Return the `max_tokens` to send: `requested_limit` if it is given, or else a default.

    The result never exceeds the model's maximum. If `requested_limit` has to be lowered, record the change in
    `parameters`.
    """
    max_output_tokens = model.max_output
    if requested_limit and max_output_tokens and requested_limit > max_output_tokens:
        parameters.record_adaptation(
            f"{model.title} can output at most {max_output_tokens:,} tokens",
            "using that limit",
            ChatOptions.max_tokens,
        )
    if not max_output_tokens:
        default_limit = _UNKNOWN_MODEL_MAX_TOKENS
    elif effort in _HIGHEST_EFFORTS:
        default_limit = _HIGH_EFFORT_MAX_TOKENS
    else:
        default_limit = _DEFAULT_MAX_TOKENS
    if isinstance(thinking, int):
        default_limit = max(default_limit, thinking + _TOKENS_RESERVED_FOR_ANSWER)
    limit = requested_limit or default_limit
    return min(limit, max_output_tokens) if max_output_tokens else limit


def _build_thinking_field(
    setting: str | int | None, limit: int, model: Model, parameters: RequestParameters
) -> Json | None:
    """Return the `thinking` field of the request body, or None to omit the field.

    `setting` is "off", "adaptive", a budget in tokens, or None. A budget must be less than `limit`, the
    maximum number of output tokens. If it is not, reduce the budget and record the change in `parameters`.
    """
    if setting is None:
        return None
    if setting == "off":
        return None if model.off == "omit" else {"type": model.off}
    # Models of version 4.7 and later return empty thinking unless the request asks for a summary.
    display = {"display": "summarized"} if model.version >= (4, 7) else {}
    if isinstance(setting, str):
        return {"type": "adaptive"} | display
    if setting >= limit:
        reason = f"a thinking budget of {setting:,} must be below the output limit of {limit:,}"
        setting = _budget_under(limit)
        if setting < MIN_THINKING_BUDGET:
            parameters.record_adaptation(reason, "thinking is off", ChatOptions.thinking)
            return None
        parameters.record_adaptation(reason, f"using {setting:,}", ChatOptions.thinking)
    return {"type": "enabled", "budget_tokens": setting} | display
