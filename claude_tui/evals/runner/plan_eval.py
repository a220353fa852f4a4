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
from claude_tui.connections.option_changes import OptionChange, changed
from claude_tui.connections.request_parameters import refuse_adapted
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.evals.eval_types import MOST_TARGETS, Case, Eval, EvalTarget
from claude_tui.evals.grading import llm_judge
from claude_tui.model.context_usage import BYTES_PER_TOKEN
from claude_tui.model.reply_stats import short_count
from claude_tui.model.restrictions import bounds_of

MOST_REPLIES = 1_000_000
_UNSUPPORTED_IN_BATCHES = ("speed", "fallbacks")
_JUDGE_OPTIONS = (
    ChatOptions.system.to(llm_judge.SYSTEM)
    | ChatOptions.tools.to(())
    | ChatOptions.max_tokens.to(None)
    | ChatOptions.thinking.to(None)
    | ChatOptions.effort.to(None)
)


class ResolvedTargets(NamedTuple):
    """An eval's targets and judge, each resolved to a model on a connection."""

    targets: list[Target]
    judge: Target | None


def contenders(conversation: Conversation, typed_targets: Sequence[str], flags: Layer) -> list[EvalTarget]:
    """Build the eval's targets from the names that the user typed, such as `haiku` or `sonnet`.

    `conversation` is a new chat that holds the command-line flags. Unlike in a side-by-side comparison, every
    target must be able to run, or an error is raised.
    """
    core = conversation.core
    if not 1 <= len(typed_targets) <= MOST_TARGETS:
        raise UsageError(f"An eval takes 1 to {MOST_TARGETS} targets.", "Name models, such as: haiku sonnet")
    duplicate = next((typed for typed in typed_targets if typed_targets.count(typed) > 1), None)
    if duplicate:
        raise UsageError(f"The target {duplicate} is named twice.", "--repeat N asks each target N times.")
    target_options = [_parse_target(core, typed) for typed in typed_targets]
    shared = compare.shared_selection(conversation, target_options)
    pairs = [
        _build_target(core, typed, shared, options)
        for typed, options in zip(typed_targets, target_options, strict=True)
    ]
    errors = []
    for _, target in pairs:
        try:
            refuse_adapted(target.parameters, flags)
            core.connections.refuse_unused_address(flags, target.profile)
        except UsageError as error:
            errors.append(error)
    if len(errors) == len(pairs):  # A flag that suits some targets is adapted for the others, with a notice.
        raise errors[0]
    return [eval_target for eval_target, _ in pairs]


def judge(conversation: Conversation, typed: str, judged: Sequence[EvalTarget]) -> EvalTarget:
    """Build the target that grades the replies, from the name that the user typed.

    The judge reads every reply, so it must obey the restrictions of all the `judged` targets.
    """
    core = conversation.core
    typed_options = _parse_target(core, typed)
    shared = compare.shared_selection(conversation, [typed_options])
    shared = replace(shared, records=bounds_of(*(target.kept for target in judged)))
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
    """Return one target in two forms: as it is saved with the eval, and ready to be asked."""
    settings = replace(changed(core.connections, shared, OptionChange(options)), waiver=shared.waiver)
    target = _resolve_target(core, settings, f"{role} {typed}")
    for adaptation in target.parameters.adaptations:
        if any(options.origin(setting).startswith("In the target") for setting in adaptation.settings):
            raise UsageError(f"{role} {typed} cannot be: {adaptation.reason}.", "Nothing was sent.")
    label = typed
    if core.backend.disclaimer:
        label += compare.NOT_CLAUDE
    restrictions = settings.restrictions.narrowed_by(target.restrictions)
    has_a_preset = ChatOptions.system in options
    return EvalTarget(label, about(target), target.saved, restrictions, settings.waiver, has_a_preset), target


def about(target: Target) -> str:
    """Return the name of the target's model and where it runs."""
    return f"{target.route.model.title} on {target.place}"


def _resolve_target(core: Core, settings: ChatSettings, label: str) -> Target:
    """Resolve settings to a target, and put `label` at the start of any usage error."""
    try:
        return core.connections.target(settings)
    except UsageError as error:
        error.message = f"{label}: {error.message}"
        raise


def cast(core: Core, evaluation: Eval) -> ResolvedTargets:
    """Resolve the eval's saved targets against the current settings, so that they can be asked.

    Any restriction that was added to the settings after the eval began is copied into `evaluation`, and
    applies from then on.
    """

    def resolve(eval_target: EvalTarget, judged: Sequence[EvalTarget] = ()) -> tuple[EvalTarget, Target]:
        judged_restrictions = bounds_of(*(other.kept for other in judged))
        settings = ChatSettings(
            eval_target.options, eval_target.kept, judged_restrictions, eval_target.waiver
        )
        target = _resolve_target(core, settings, eval_target.label)
        return replace(eval_target, kept=eval_target.kept.narrowed_by(target.restrictions)), target

    pairs = [resolve(eval_target) for eval_target in evaluation.contenders]
    evaluation.contenders = [eval_target for eval_target, _ in pairs]
    judge_target = None
    if evaluation.judge:
        evaluation.judge, judge_target = resolve(evaluation.judge, evaluation.contenders)
    return ResolvedTargets([target for _, target in pairs], judge_target)


def cast_as_sent(core: Core, evaluation: Eval) -> ResolvedTargets:
    """Resolve the eval's targets with their saved restrictions, ignoring any that were added later.

    Never send a prompt with these targets. They are only for collecting or canceling batches.
    """

    def as_sent(eval_target: EvalTarget) -> Target:
        resolved = core.connections.resolve(
            ChatSettings(eval_target.options, eval_target.kept, waiver=eval_target.waiver)
        )
        options = ChatOptions(
            resolved.options.layer | ChatOptions.geo.to(eval_target.options[ChatOptions.geo])
        )
        return core.connections.target_for(replace(resolved, options=options, bounds=frozenset()))

    targets = [as_sent(eval_target) for eval_target in evaluation.contenders]
    judge_target = as_sent(evaluation.judge) if evaluation.judge else None
    return ResolvedTargets(targets, judge_target)


def check(core: Core, evaluation: Eval, cases: Sequence[Case], resolved: ResolvedTargets) -> None:
    """Raise UsageError if the eval cannot run with these cases and targets."""
    if evaluation.size > MOST_REPLIES:
        raise UsageError(f"That is {evaluation.size:,} replies, and the limit is {MOST_REPLIES:,}.")
    if evaluation.judge and not any(case.rubric for case in cases):
        raise UsageError("The judge has no rubric to go by.", "Add a column rubric, or give --rubric TEXT.")
    longest = max(cases, key=lambda case: len(case.prompt) + len(case.system))
    tokens = (len(longest.prompt) + len(longest.system)) / BYTES_PER_TOKEN
    for eval_target, target in zip(evaluation.contenders, resolved.targets, strict=True):
        window = target.route.model.context
        if window and tokens > window * 1.5:  # The margin allows for error in the token estimate.
            raise UsageError(
                f"{evaluation.name}, row {longest.row}: about {short_count(tokens)} tokens, and "
                f"{eval_target.label} "
                f"takes {short_count(window)}."
            )
        if evaluation.in_batches:
            _validate_for_batches(core, eval_target, target)
    for target in filter(None, [*resolved.targets, resolved.judge]):
        if evaluation.max_cost is not None and target.route.model.prices is None:
            raise UsageError(
                f"--max-cost cannot be kept: the price of {target.route.model_id} is not known.",
                'Declare its `model` or its `prices` under [models."ID"] in the settings.',
            )


def _validate_for_batches(core: Core, eval_target: EvalTarget, target: Target) -> None:
    core.require(Capability.CONNECTIONS)
    if not target.features.services:
        hint = (
            "The Claude API, and Claude Platform on AWS and on Google Cloud, have them. Or leave out --batch."
        )
        raise UsageError(f"{eval_target.label}: {target.platform.title} has no Message Batches.", hint)
    field = next((name for name in _UNSUPPORTED_IN_BATCHES if name in target.parameters.body), None)
    if field:
        raise UsageError(f"{eval_target.label}: a batch cannot have `{field}`, which its profile adds.")
    tools = core.connections.tools
    tool = next((name for name in target.parameters.tools if tools.runs_here(name, target.offered)), None)
    if tool:
        raise UsageError(
            f"{eval_target.label}: {tool} runs on this machine, which a batch cannot reach.",
            "Give --no-tools.",
        )
