"""From what the user typed to an eval that can run, or to the reason why not. Everything here blocks."""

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
_REFUSED_IN_A_BATCH = ("speed", "fallbacks")
_JUDGES_OWN = (
    ChatOptions.system.to(llm_judge.SYSTEM)
    | ChatOptions.tools.to(())
    | ChatOptions.max_tokens.to(None)
    | ChatOptions.thinking.to(None)
    | ChatOptions.effort.to(None)
)


class ResolvedTargets(NamedTuple):
    """An eval's targets as they resolve now."""

    targets: list[Target]
    judge: Target | None


def contenders(conversation: Conversation, typed_targets: Sequence[str], flags: Layer) -> list[EvalTarget]:
    """`conversation` is a new chat that holds the flags. Unlike in a comparison, all of them must run."""
    core = conversation.core
    if not 1 <= len(typed_targets) <= MOST_TARGETS:
        raise UsageError(f"An eval takes 1 to {MOST_TARGETS} targets.", "Name models, such as: haiku sonnet")
    if twice := next((each for each in typed_targets if typed_targets.count(each) > 1), None):
        raise UsageError(f"The target {twice} is named twice.", "--repeat N asks each target N times.")
    own_options = [_parsed(core, typed) for typed in typed_targets]
    shared = compare.shared_selection(conversation, own_options)
    made = [
        _contender(core, typed, shared, own) for typed, own in zip(typed_targets, own_options, strict=True)
    ]
    faults = []
    for _, target in made:
        try:
            refuse_adapted(target.parameters, flags)
            core.connections.refuse_unused_address(flags, target.profile)
        except UsageError as fault:
            faults.append(fault)
    if len(faults) == len(made):  # a flag that suits some is adapted for the others, with a notice
        raise faults[0]
    return [contender for contender, _ in made]


def judge(conversation: Conversation, typed: str, judged: Sequence[EvalTarget]) -> EvalTarget:
    """It reads every reply, so it is under the restrictions of every target."""
    core, own = conversation.core, _parsed(conversation.core, typed)
    shared = compare.shared_selection(conversation, [own])
    shared = replace(shared, records=bounds_of(*(each.kept for each in judged)))
    return _contender(
        core, typed, shared, _JUDGES_OWN | own.without(ChatOptions.system, ChatOptions.tools), "The judge"
    )[0]


def _parsed(core: Core, typed: str) -> Layer:
    is_a_preset = typed in core.settings.presets and typed not in catalog.FAMILIES
    return compare.parse_target(f"preset={typed}" if is_a_preset else typed, core.connections)


def _contender(
    core: Core, typed: str, shared: ChatSettings, own: Layer, role: str = "The target"
) -> tuple[EvalTarget, Target]:
    selection = replace(changed(core.connections, shared, OptionChange(own)), waiver=shared.waiver)
    target = _target(core, selection, f"{role} {typed}")
    for adaptation in target.parameters.adaptations:
        if any(own.origin(setting).startswith("In the target") for setting in adaptation.settings):
            raise UsageError(f"{role} {typed} cannot be: {adaptation.reason}.", "Nothing was sent.")
    label = typed + (compare.NOT_CLAUDE if core.backend.disclaimer else "")
    kept = selection.restrictions.narrowed_by(target.restrictions)
    has_a_preset = ChatOptions.system in own
    return EvalTarget(label, about(target), target.saved, kept, selection.waiver, has_a_preset), target


def about(target: Target) -> str:
    return f"{target.route.model.title} on {target.place}"


def _target(core: Core, selection: ChatSettings, called: str) -> Target:
    try:
        return core.connections.target(selection)
    except UsageError as error:
        error.message = f"{called}: {error.message}"
        raise


def cast(core: Core, evaluation: Eval) -> ResolvedTargets:
    """A restriction that has come into the settings since it began binds it from now on."""

    def resolved(contender: EvalTarget, judged: Sequence[EvalTarget] = ()) -> tuple[EvalTarget, Target]:
        selection = ChatSettings(
            contender.options, contender.kept, bounds_of(*(c.kept for c in judged)), contender.waiver
        )
        target = _target(core, selection, contender.label)
        return replace(contender, kept=contender.kept.narrowed_by(target.restrictions)), target

    found = [resolved(each) for each in evaluation.contenders]
    evaluation.contenders, judge_target = [contender for contender, _ in found], None
    if evaluation.judge:
        evaluation.judge, judge_target = resolved(evaluation.judge, evaluation.contenders)
    return ResolvedTargets([target for _, target in found], judge_target)


def cast_as_sent(core: Core, evaluation: Eval) -> ResolvedTargets:
    """Under the restrictions that it had then. Nothing may be sent with these."""

    def as_sent(contender: EvalTarget) -> Target:
        resolved = core.connections.resolve(
            ChatSettings(contender.options, contender.kept, waiver=contender.waiver)
        )
        options = ChatOptions(resolved.options.layer | ChatOptions.geo.to(contender.options[ChatOptions.geo]))
        return core.connections.target_for(replace(resolved, options=options, bounds=frozenset()))

    return ResolvedTargets(
        [*map(as_sent, evaluation.contenders)], as_sent(evaluation.judge) if evaluation.judge else None
    )


def check(core: Core, evaluation: Eval, cases: Sequence[Case], playing: ResolvedTargets) -> None:
    if evaluation.size > MOST_REPLIES:
        raise UsageError(f"That is {evaluation.size:,} replies, and the limit is {MOST_REPLIES:,}.")
    if evaluation.judge and not any(case.rubric for case in cases):
        raise UsageError("The judge has no rubric to go by.", "Add a column rubric, or give --rubric TEXT.")
    longest = max(cases, key=lambda case: len(case.prompt) + len(case.system))
    tokens = (len(longest.prompt) + len(longest.system)) / BYTES_PER_TOKEN
    for contender, target in zip(evaluation.contenders, playing.targets, strict=True):
        if (
            window := target.route.model.context
        ) and tokens > window * 1.5:  # surely, for all the estimate's error
            raise UsageError(
                f"{evaluation.name}, row {longest.row}: about {short_count(tokens)} tokens, and "
                f"{contender.label} "
                f"takes {short_count(window)}."
            )
        if evaluation.in_batches:
            _check_for_batches(core, contender, target)
    for target in filter(None, [*playing.targets, playing.judge]):
        if evaluation.max_cost is not None and target.route.model.prices is None:
            raise UsageError(
                f"--max-cost cannot be kept: the price of {target.route.model_id} is not known.",
                'Declare its `model` or its `prices` under [models."ID"] in the settings.',
            )


def _check_for_batches(core: Core, contender: EvalTarget, target: Target) -> None:
    core.require(Capability.CONNECTIONS)
    if not target.features.services:
        hint = (
            "The Claude API, and Claude Platform on AWS and on Google Cloud, have them. Or leave out --batch."
        )
        raise UsageError(f"{contender.label}: {target.platform.title} has no Message Batches.", hint)
    if field := next((name for name in _REFUSED_IN_A_BATCH if name in target.parameters.body), None):
        raise UsageError(f"{contender.label}: a batch cannot have `{field}`, which its profile adds.")
    if tool := next(
        (each for each in target.parameters.tools if core.connections.tools.runs_here(each, target.offered)),
        None,
    ):
        raise UsageError(
            f"{contender.label}: {tool} runs on this machine, which a batch cannot reach.", "Give --no-tools."
        )
