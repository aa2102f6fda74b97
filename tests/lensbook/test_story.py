import json

import pytest

from lensbook.chapter import Chapter, story


@pytest.fixture
def told(tmp_path, monkeypatch):
    stored = {"parameters": {"one": {"seed": 0}}, "results": {"a": {"x": 1.0, "y": [2.0, 3.0]}}}
    (path := tmp_path / "results.json").write_text(json.dumps(stored))
    monkeypatch.setattr(story, "DEFAULT_RESULTS", path)

    def tell(teller, key, value):
        teller.note("a", key, f"The {key}", value)
        return teller.tell("It is -1.")

    return tell


def test_the_default_run_gets_its_story(told):
    teller = story.Story("one", {"seed": 0})
    assert [told(teller, "x", 1.01), told(teller, "y", [2.0, 3.0])] == ["It is −1."] * 2


@pytest.mark.parametrize(("seed", "x", "cause"), [(1, 1.0, "`seed`"), (0, 1.2, "its code")])
def test_another_run_gets_one_notice_and_tables(seed, x, cause, told):
    teller = story.Story("one", {"seed": seed})
    first, second = told(teller, "x", x), told(teller, "y", [2.0, 3.0])
    assert cause in first and f"| The x | {x:.3f} | 1.000 |" in first
    assert second.startswith("| Quantity") and "It is" not in first + second


def test_a_failed_check_ends_the_story_and_undoing_the_edit_restores_it(told):
    teller = story.Story("one", {"seed": 0})
    teller.agrees["check"] = False
    assert "not the default run" in told(teller, "x", 1.0) and told(teller, "y", [9.0, 9.0])
    teller.agrees["check"] = True
    assert told(teller, "x", 1.0) == "It is −1."


@pytest.mark.parametrize(
    ("ours", "words"), [([1.0, 2.0], "in its shape"), ([1.0, 2.0, float("inf")], "not finite")]
)
def test_a_check_never_differs_by_up_to_infinity(ours, words, capsys):
    Chapter("mine", {}).check(ours, [1.0, 2.0, 3.0])
    printed = capsys.readouterr().out
    assert words in printed and "inf" not in printed
