"""Build an eval's targets from what the user typed, and raise an error if the eval cannot run.

These functions do blocking I/O, so call them off the event loop.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from claude_tui import catalog
from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import compare
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.config.fields import ChatOptions
from claude_tui.config.layers import Layer
from claude_tui.connections.option_changes import OptionChange, apply_option_change
from claude_tui.connections.request_parameters import reject_adapted_flags
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.evals.eval_types import MAX_TARGETS, Case, Eval, EvalTarget
from claude_tui.evals.grading import llm_judge
from claude_tui.model.context_usage import BYTES_PER_TOKEN
from claude_tui.model.reply_stats import format_count
from claude_tui.model.restrictions import as_required_restrictions

MAX_REPLIES = 1_000_000
_UNSUPPORTED_IN_BATCHES = ("speed", "fallbacks")
_JUDGE_OPTIONS = (
    ChatOptions.system.to_layer(llm_judge.SYSTEM)
    | ChatOptions.tools.to_layer(())
    | ChatOptions.max_tokens.to_layer(None)
    | ChatOptions.thinking.to_layer(None)
    | ChatOptions.effort.to_layer(None)
    | ChatOptions.fast.to_layer(False)
)


class ResolvedTargets(NamedTuple):
    """Where an eval sends its requests: `targets` are the models under test, and `judge` grades them."""

    targets: list[Target]
    judge: Target | None


def build_targets(conversation: Conversation, typed_targets: Sequence[str], flags: Layer) -> list[EvalTarget]:
    """Build an `EvalTarget` (a model to test) for each name in `typed_targets`, such as `haiku`.

    The models get their settings from `conversation`. Pass a new chat to which the command-line `flags` have
    already been applied.

    Raise `UsageError` if one of the models cannot be used. Also raise it if no model accepts all the `flags`.
    """
    core = conversation.core
    if not 1 <= len(typed_targets) <= MAX_TARGETS:
        raise UsageError(
            f"An eval takes 1 to {MAX_TARGETS} targets.", "List the models to test, such as: haiku sonnet"
        )
    duplicate = next((typed for typed in typed_targets if typed_targets.count(typed) > 1), None)
    if duplicate:
        raise UsageError(
            f"The target {duplicate} is named twice.", "To ask each target N times, use --repeat N."
        )
    target_options = [_parse_target(core, typed) for typed in typed_targets]
    shared = compare.shared_settings(conversation, target_options)
    # Unlike a side-by-side comparison, an eval rejects a model that cannot be used.
    pairs = [
        _build_target(core, typed, shared, options)
        for typed, options in zip(typed_targets, target_options, strict=True)
    ]
    errors = []
    for _, target in pairs:
        try:
            reject_adapted_flags(target.parameters, flags)
            core.connections.reject_unused_connection_flags(flags, target.profile)
        except UsageError as error:
            errors.append(error)
    if len(errors) == len(pairs):  # A flag that suits some targets is adapted for the others, with a notice.
        raise errors[0]
    return [eval_target for eval_target, _ in pairs]


def build_judge(conversation: Conversation, typed: str, judged: Sequence[EvalTarget]) -> EvalTarget:
    """Build the `EvalTarget` for the judge, which is the model that grades the replies.

    `typed` is the judge's name as the user typed it. The judge reads the replies of all the `judged` models.
    So the judge must obey every region or guardrail requirement that applies to any of them.
    """
    core = conversation.core
    typed_options = _parse_target(core, typed)
    shared = compare.shared_settings(conversation, [typed_options])
    shared = shared._replace(records=as_required_restrictions(*(target.restrictions for target in judged)))
    options = _JUDGE_OPTIONS | typed_options.without(ChatOptions.system, ChatOptions.tools)
    eval_target, _ = _build_target(core, typed, shared, options, "The judge")
    return eval_target


def _parse_target(core: Core, typed: str) -> Layer:
    is_preset = typed in core.settings.presets and typed not in catalog.FAMILIES
    if is_preset:
        typed = f"preset={typed}"
    return compare.parse_target(typed, core.connections)


def _build_target(
    core: Core, typed: str, shared: ChatSettings, options: Layer, role: str = "The target"
) -> tuple[EvalTarget, Target]:
    """Return an `EvalTarget` and a `Target` for the model that the user named with the text `typed`.

    The `EvalTarget` is saved with the eval. The `Target` is used to send requests. Both use the `shared`
    settings, overridden by `options`. Error messages start with `role`, such as "The judge".
    """
    settings = apply_option_change(core.connections, shared, OptionChange(options))._replace(
        waiver=shared.waiver
    )
    target = _resolve_target(core, settings, f"{role} {typed}")
    for adaptation in target.parameters.adaptations:
        if any(options.origin(setting).startswith("In the target") for setting in adaptation.settings):
            raise UsageError(f"{role} {typed} cannot be used: {adaptation.reason}.", "Nothing was sent.")
    label = typed
    if core.backend.disclaimer:
        label += compare.SCRIPTED_SUFFIX
    restrictions = settings.restrictions.narrowed_by(target.restrictions)
    has_own_system_prompt = ChatOptions.system in options
    return EvalTarget(
        label,
        describe_target(target),
        target.options_to_save,
        restrictions,
        settings.waiver,
        has_own_system_prompt,
    ), target


def describe_target(target: Target) -> str:
    """Return "<model> on <connection>", which tells the user where requests to `target` go."""
    return f"{target.route.model.title} on {target.connection_label}"


def _resolve_target(core: Core, settings: ChatSettings, label: str) -> Target:
    """Return the `Target` (a model on a connection) that `settings` select.

    If this raises `UsageError`, the error message starts with `label`.
    """
    try:
        return core.connections.target(settings)
    except UsageError as error:
        error.message = f"{label}: {error.message}"
        raise


def resolve_targets(core: Core, evaluation: Eval) -> ResolvedTargets:
    """Return where the eval's requests go under the current settings: a `Target` for each of its models.

    This also modifies `evaluation`. If the settings now require a region or a guardrail (a content filter),
    the eval keeps that requirement permanently.
    """

    def resolve(eval_target: EvalTarget, judged: Sequence[EvalTarget] = ()) -> tuple[EvalTarget, Target]:
        judged_restrictions = as_required_restrictions(*(other.restrictions for other in judged))
        settings = ChatSettings(
            eval_target.options, eval_target.restrictions, judged_restrictions, eval_target.waiver
        )
        target = _resolve_target(core, settings, eval_target.label)
        return replace(
            eval_target, restrictions=eval_target.restrictions.narrowed_by(target.restrictions)
        ), target

    pairs = [resolve(eval_target) for eval_target in evaluation.contenders]
    evaluation.contenders = [eval_target for eval_target, _ in pairs]
    judge_target = None
    if evaluation.judge:
        evaluation.judge, judge_target = resolve(evaluation.judge, evaluation.contenders)
    return ResolvedTargets([target for _, target in pairs], judge_target)


def resolve_targets_as_sent(core: Core, evaluation: Eval) -> ResolvedTargets:
    """Return the models and connections that the eval used when it sent its batches of requests.

    Use the returned targets only to collect or cancel those batches, never to send a prompt. They ignore any
    region limit or content filter that was added after the batches were sent.
    """

    def as_sent(eval_target: EvalTarget) -> Target:
        resolved = core.connections.resolve(
            ChatSettings(eval_target.options, eval_target.restrictions, waiver=eval_target.waiver)
        )
        options = ChatOptions(
            resolved.options.layer | ChatOptions.geo.to_layer(eval_target.options[ChatOptions.geo])
        )
        return core.connections.build_target(
            resolved._replace(options=options, required_restrictions=frozenset())
        )

    targets = [as_sent(eval_target) for eval_target in evaluation.contenders]
    judge_target = as_sent(evaluation.judge) if evaluation.judge else None
    return ResolvedTargets(targets, judge_target)


def validate(core: Core, evaluation: Eval, cases: Sequence[Case], resolved: ResolvedTargets) -> None:
    """Raise UsageError if the eval cannot run, for example because a prompt is too long for a model."""
    if evaluation.size > MAX_REPLIES:
        raise UsageError(f"This eval needs {evaluation.size:,} replies, but the limit is {MAX_REPLIES:,}.")
    if evaluation.judge and not any(case.rubric for case in cases):
        raise UsageError(
            "The judge needs a rubric to grade the replies.",
            "Add a column named rubric, or use --rubric TEXT.",
        )
    if evaluation.in_batches and (with_turns := next((case for case in cases if case.follow_ups), None)):
        raise UsageError(
            f"{evaluation.name}, row {with_turns.row}: each turn needs the reply to the one "
            "before, which a batch cannot provide.",
            "Remove --batch.",
        )
    longest = max(cases, key=lambda case: len(case.prompt_text) + len(case.system))
    tokens = (len(longest.prompt_text) + len(longest.system)) / BYTES_PER_TOKEN
    for eval_target, target in zip(evaluation.contenders, resolved.targets, strict=True):
        window = target.route.model.context
        if window and tokens > window * 1.5:  # The margin allows for error in the token estimate.
            raise UsageError(
                f"{evaluation.name}, row {longest.row}: the prompt is about {format_count(tokens)} tokens, "
                f"but {eval_target.label} accepts at most {format_count(window)}."
            )
        if evaluation.in_batches:
            _validate_for_batches(core, eval_target, target)
    for target in filter(None, [*resolved.targets, resolved.judge]):
        if evaluation.max_cost is not None and target.route.model.prices is None:
            raise UsageError(
                f"--max-cost cannot be enforced, because the price of {target.route.model_id} is unknown.",
                'Set `model` or `prices` for it under [models."ID"] in the settings.',
            )


def _validate_for_batches(core: Core, eval_target: EvalTarget, target: Target) -> None:
    core.require(Capability.CONNECTIONS)
    if not target.features.services:
        hint = "Remove --batch, or use the Claude API, or Claude Platform on AWS or on Google Cloud."
        raise UsageError(
            f"{eval_target.label}: {target.platform.title} does not support Message Batches.", hint
        )
    field = next((name for name in _UNSUPPORTED_IN_BATCHES if name in target.profile.extra_body), None)
    if target.is_fast and not field:
        raise UsageError(
            f"{eval_target.label}: batches do not support fast mode.", "Remove ,fast or add --no-fast."
        )
    if field:
        raise UsageError(f"{eval_target.label}: the profile adds `{field}`, which batches do not support.")
    tools = core.connections.tools
    tool = next(
        (name for name in target.parameters.tools if tools.runs_locally(name, target.tool_support)), None
    )
    if tool:
        raise UsageError(
            f"{eval_target.label}: {tool} runs on this machine, so it cannot be used in a batch.",
            "Add --no-tools.",
        )
