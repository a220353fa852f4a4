"""What lifts a restriction on the command line, and what does not."""

import pytest

from tests.support.cli import run_cli
from tests.support.places import Place, connect_all, place_of
from tests.support.replies import Failure


@pytest.fixture(autouse=True)
def profiles(bench):
    connect_all(bench)


def goes_to(bench, *flags):
    return place_of(bench.sent(*flags))


def exported():
    return run_cli("export", "last", "--format", "json").json


def reimport(bench, document):
    assert run_cli("sessions", "purge", "last", "--yes").status == 0
    assert run_cli("import", bench.write("chat.json", document)).status == 0


@pytest.mark.parametrize(
    ("start", "move", "lift", "lands"),
    [
        ("eu", ["--profile", "api"], ["--geo", "global"], Place()),
        ("eu", ["--profile", "us"], ["--geo", "us"], Place("us")),
        ("eu", ["--preset", "america", "--profile", "api"], ["--geo", "us"], Place("us")),
        ("eu", ["-m", "global.anthropic.claude-opus-5-5"], ["--geo", "global"], Place()),
        ("declared-eu", ["--profile", "api"], ["--geo", "global"], Place()),
        ("guarded", ["--profile", "api"], ["--no-guardrail"], Place()),
        ("guarded", ["--platform", "anthropic"], ["--no-guardrail"], Place()),
        ("guarded", ["--profile", "other"], ["--no-guardrail"], Place(None, "g2")),
        ("guarded-eu", ["--profile", "eu"], ["--no-guardrail"], Place("eu")),
        ("guarded-eu", ["--profile", "api", "--geo", "global"], ["--no-guardrail"], Place()),
        ("guarded-eu", ["--profile", "api", "--no-guardrail"], ["--geo", "global"], Place()),
    ],
)
def test_the_refusal_names_a_flag_that_works_and_the_lift_lasts(bench, start, move, lift, lands):
    bench.sent("--profile", start)
    assert lift[0] in bench.refused("-c", *move)
    assert [goes_to(bench, "-c", *move, *lift), goes_to(bench, "-c")] == [lands, lands]


def test_a_lift_is_for_one_chat_and_a_new_restriction_binds_again(bench):
    assert goes_to(bench, "--profile", "guarded-eu", "--geo", "global", "--no-guardrail") == Place()
    assert [goes_to(bench, "-c"), goes_to(bench, "-c", "--geo", "eu")] == [Place(), Place("eu")]
    bench.refused("-c", "--profile", "api")
    assert goes_to(bench, "--profile", "guarded-eu") == Place("eu", "g1")


def test_a_lift_that_is_not_saved_does_not_last(bench):
    bench.sent("--profile", "eu")
    assert goes_to(bench, "-c", "--no-save", "--geo", "global") == Place()
    assert goes_to(bench, "-c") == Place("eu")


@pytest.mark.parametrize("resumed", [[], ["-c"]])
def test_a_preset_does_not_widen_and_says_so(bench, resumed):
    bench.sent("--profile", "eu")
    result = bench.ask(*resumed, "--profile", "eu", "--preset", "anywhere")
    assert "still restricted to eu: the preset anywhere cannot remove the restriction" in result.err
    assert place_of(bench.server.calls[-1]) == Place("eu")


def test_a_profile_that_can_keep_the_geography_is_asked_to(bench):
    bench.sent("--profile", "eu")
    assert [goes_to(bench, "-c", "--profile", name) for name in ("wide", "guarded")] == [
        Place("eu"),
        Place("eu", "g1"),
    ]


def test_a_chat_keeps_what_its_profile_loses(bench):
    bench.sent("--profile", "guarded-eu")
    assert run_cli("profile", "add", "guarded-eu", "--set", "geo=global").status == 0
    assert goes_to(bench, "-c") == Place("eu", "g1")
    assert run_cli("profile", "add", "guarded-eu", "--set", "guardrail_version=2").status == 0
    assert "guardrail g1, version 1 cannot be enforced" in bench.refused("-c")
    assert bench.sent("-c", "--no-guardrail").headers["x-amzn-bedrock-guardrailversion"] == "2"


def test_a_guardrail_from_a_variable_outlives_the_variable(bench):
    headers = "X-Amzn-Bedrock-GuardrailIdentifier: g9\nX-Amzn-Bedrock-GuardrailVersion: 3"
    bench.env(ANTHROPIC_CUSTOM_HEADERS=headers)
    bench.sent("--profile", "wide")
    bench.env(ANTHROPIC_CUSTOM_HEADERS=None)
    assert "guardrail g9, version 3" in bench.refused("-c")


@pytest.mark.parametrize(("default", "lift"), [("eu", ["--geo", "global"]), ("guarded", ["--no-guardrail"])])
def test_a_platform_flag_answers_to_the_default_profile(bench, default, lift):
    bench.configure(default_profile=default)
    bench.refused("--platform", "anthropic")
    assert goes_to(bench, "--platform", "anthropic", *lift) == goes_to(bench, "--profile", "api") == Place()


@pytest.mark.parametrize(
    "options",
    [
        {"geo": "global"},
        {"profile": "wide"},
        {"model": "global.anthropic.claude-opus-5-5"},
        {"model": "arn:aws:bedrock:us-east-1:1:application-inference-profile/abc"},
    ],
)
def test_an_import_neither_widens_nor_chooses(bench, options):
    bench.sent()
    document = exported()
    document["sessions"][0]["options"] |= options
    reimport(bench, document)
    bench.configure(default_profile="guarded-eu")
    assert goes_to(bench, "-c") == Place("eu", "g1")


def test_an_import_narrows_and_leaves_a_lift_behind(bench):
    bench.sent("--profile", "guarded-eu")
    bench.sent("-c", "--geo", "global", "--no-guardrail")
    document = exported()
    assert document["sessions"][0]["messages"][0]["sent_under"] == [
        {"geo": "eu", "guardrail": {"id": "g1", "version": "1"}}
    ]
    reimport(bench, document)
    bench.refused("-c")
    assert goes_to(bench, "-c", "--profile", "guarded") == Place("eu", "g1")


def test_a_later_export_does_not_move_our_own_chat(bench):
    run_cli("compare", "eu/sonnet", "eu/opus", "--prompt", "hi")
    document = exported()
    (session,) = document["sessions"]
    session["updated_at"] += 60
    session["messages"].append(session["messages"][0] | {"id": "more"})
    for pane in session["comparison"]["panes"]:
        pane["options"] |= {"profile": "wide", "geo": "global"}
    assert run_cli("import", bench.write("chat.json", document)).status == 0
    assert (
        bench.ask("-c", "--json").status == 0
        and run_cli("sessions", "list", "--json").json[0]["profile"] == "eu"
    )


def test_panes_may_each_have_their_own(bench):
    assert run_cli("compare", "eu/sonnet", "us/sonnet", "guarded/opus", "--prompt", "hi").status == 0
    assert set(map(place_of, bench.server.calls)) == {Place("eu"), Place("us"), Place(None, "g1")}
    bench.refused("-c", "--profile", "us")


def test_a_stricter_spare_binds_only_its_own_turn(bench):
    bench.server.script(Failure(529, "overloaded_error"))
    assert [goes_to(bench), goes_to(bench, "-c")] == [Place("eu"), Place()]


def test_nothing_is_uploaded_for_a_prompt_that_may_not_be_sent(bench):
    bench.sent("--profile", "declared-eu")
    (bench.home / "a.bin").write_bytes(bytes(range(256)))
    bench.refused("-c", "--profile", "api", "--tool", "code_execution", "--attach", "a.bin")


def test_the_default_profiles_guardrail_binds_a_comparison_that_uses_that_profile(bench):
    bench.configure(default_profile="guarded")
    assert run_cli("compare", "api/sonnet", "eu/opus", "--prompt", "hi").status == 0
    bench.server.calls.clear()
    assert run_cli("compare", "sonnet", "api/opus", "--prompt", "hi").status == 1
    assert list(map(place_of, bench.server.calls)) == [Place(None, "g1")]


def test_an_export_that_says_it_is_unrestricted_takes_no_guardrail_from_our_profile(bench):
    bench.sent("--profile", "wide")
    document = exported()
    run_cli("profile", "add", "wide", "--set", "guardrail=g7", "--set", "guardrail_version=1")
    reimport(bench, document)
    assert goes_to(bench, "-c") == Place()
