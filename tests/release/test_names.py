"""Every public name of release 0.1 imports from the same path, and takes the same calls."""

import json
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("names.py")
# In 0.1 these default to the MLE, which is biased when it is summed over features.
CORRECTED_DEFAULTS = {
    ("hushtally_client:Analyst.estimate", "method"),
    ("hushtally_server.analysis:estimate", "method"),
    ("hushtally_shared.questions:EstimateRequest", "method"),
}
# These take their old keywords through `renamed_arguments`, which a signature does not show. So
# only the places and the defaults of their parameters are compared.
RENAMED_PARAMETERS = (
    "Design.kept",
    "Design.names",
    "Design.values",
    "Likelihood.precondition",
    "Scheme.step",
    "Scheme.view",
)


@pytest.fixture(scope="module")
def old(released):
    return json.loads(released.python(SCRIPT))


@pytest.fixture(scope="module")
def new(current, old, tmp_path_factory):
    wanted = tmp_path_factory.mktemp("names") / "names.json"
    wanted.write_text(json.dumps(list(old["names"])))
    return json.loads(current.python(SCRIPT, wanted))


def breaks(path, before, after):
    """The ways in which a call that fitted `before` can fail, or mean something else, `after`."""
    if path.endswith(RENAMED_PARAMETERS):
        before, after = (
            [[place, kind, default] for place, (_, kind, default) in enumerate(parameters)]
            for parameters in (before, after)
        )
    found = {name: (place, kind, default) for place, (name, kind, default) in enumerate(after)}
    for place, (name, kind, default) in enumerate(before):
        if name not in found:
            yield f"{path} lost {name}"
            continue
        new_place, new_kind, new_default = found.pop(name)
        if kind == "POSITIONAL_OR_KEYWORD" and (new_place, new_kind) != (place, kind):
            yield f"{path} moved {name}"
        if default not in (None, new_default) and (path, name) not in CORRECTED_DEFAULTS:
            yield f"{path} changed the default of {name}"
    for name, (_, kind, default) in found.items():
        if default is None and not kind.startswith("VAR_"):
            yield f"{path} requires {name}"


def test_the_comparison_sees_each_kind_of_break():
    either = "POSITIONAL_OR_KEYWORD"
    before = [["a", either, None], ["b", either, "1"], ["c", "KEYWORD_ONLY", "2"]]
    assert list(breaks("f", before, [*before, ["d", "KEYWORD_ONLY", "3"]])) == []
    assert list(breaks("f", before, [["d", either, None], before[0], ["c", either, "3"]])) == [
        "f moved a",
        "f lost b",
        "f changed the default of c",
        "f requires d",
    ]


def test_every_name_imports_from_the_same_path(old, new):
    assert {"hushtally_client:Client.report", "hushtally_shared.results:Cell"} <= set(old["names"])
    assert [path for path in old["names"] if path not in new["names"]] == []


def test_every_signature_takes_the_same_calls(old, new):
    problems = [
        problem
        for path, before in old["names"].items()
        if before is not None and path in new["names"]
        for problem in breaks(path, before, new["names"][path] or [])
    ]
    assert problems == []


def test_every_command_keeps_its_flags(old, new):
    for command, flags in old["commands"].items():
        assert "--help" in flags, f"0.1 has no command {command}"
        assert set(flags) - set(new["commands"][command]) == set(), command
