import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from povertymap.inputs.errors import InputError
from povertymap.inputs.ids import name_key
from povertymap.inputs.matching import Values, match_values

NAMES = ["Alto", "Bravo-Hill", "Cèdre", "Delta Sur", "Đông Hà", "N'Zérékoré"]


def numbered(names, where="survey.dta", **keys):
    labels = {str(at): name for at, name in enumerate(names, 1)}
    return Values.of(where, labels, labels, **keys)


def match(ours, theirs):
    matching = match_values(ours, theirs, "places")
    warnings = " ".join(it.message for it in matching.notes if it.severity == "warning")
    return matching.positions, warnings


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("cedre", "Cèdre"),
        ("bravo hill", "Bravo-Hill"),
        ("BRAVOHILL", "Bravo - Hill"),
        ("Dong Ha", "Đông Hà"),
        ("nzerekore", "N’Zérékoré"),
        ("St John", "St. John"),
        ("12. Abia", "Abia"),
        ("Ward-3", "ward 3"),
        ("1 - 5", "1-5"),
    ],
)
def test_spellings_of_one_name(first, second):
    assert name_key(first) == name_key(second)


@pytest.mark.parametrize(
    ("first", "second"),
    [("1-11", "11-1"), ("-1", "1"), ("<5", ">5"), ("5+", "5"), ("1.5", "15"), ("कोटा", "कटा")],
)
def test_marks_that_carry_meaning_are_kept(first, second):
    assert name_key(first) != name_key(second)


@settings(max_examples=40, derandomize=True)
@given(st.permutations(range(6)), st.integers(1, 6))
def test_labels_decide_however_the_files_number_them(order, sampled):
    ours = numbered([name_key(NAMES[at]).upper() for at in order[:sampled]])
    positions, warnings = match(ours, numbered(NAMES, "the map"))
    assert positions == list(order[:sampled])
    assert ("by label but" in warnings) == (positions != list(range(sampled)))


def test_a_label_that_matches_nothing_does_not_take_a_discredited_code():
    matching = match_values(
        numbered(["Alto", "Bravo", "Cedro", "Delta"]),
        numbered(["Delta", "Cèdre", "Bravo", "Alto"], "the map"),
        "places",
    )
    assert matching.positions == [3, 2, -1, 0]
    assert matching.unmatched() == "'Cedro' (code 3) (Did you mean 'Cèdre'?)"


def test_falling_back_on_codes_is_told():
    positions, warnings = match(numbered(["Nord", "Sud"]), numbered(["North", "South"], "the map"))
    assert positions == [0, 1] and "'Sud' (code 2) as 'South'" in warnings


@pytest.mark.parametrize("first", ["Alto", "Alto District"])
def test_labels_that_only_resemble_names_still_stop_wrong_codes(first):
    ours = numbered([first, "Bravo District", "Cedre District", "Delta District"])
    with pytest.raises(InputError, match=r"'Alto' \(code 4\) by label but 'Delta' \(code 1\) by"):
        match(ours, numbered(["Delta", "Cèdre", "Bravo", "Alto"], "the map"))


def test_reworded_labels_do_not_stop_right_codes():
    ours = numbered([f"{it} {how}" for it in ("Primary", "Secondary") for how in ("begun", "done")])
    theirs = numbered(["Some primary", "Primary", "Some secondary", "Secondary"])
    assert match(ours, theirs)[0] == [0, 1, 2, 3]


def test_alphabetical_codes_that_cannot_be_checked_get_a_warning():
    bare = Values.of("the map", "123456")
    assert "alphabetically" in match(numbered(NAMES[:4]), bare)[1]
    assert match(numbered(NAMES[3::-1]), bare) == ([0, 1, 2, 3], "")


def test_codes_keep_namesakes_apart():
    ours = numbered(["Central", "Bravo", "Central"])
    assert match(ours, numbered(["Central", "Bravo", "Central"])) == ([0, 1, 2], "")
    positions, warnings = match(ours, numbered(["Central", "Bravo", "Central II"]))
    assert positions == [0, 1, 2] and "as 'Central II'" in warnings
    assert "merged" in match(ours, Values.of("the map", ["Bravo", "Central"]))[1]


def test_ids_that_one_file_tells_apart_are_not_merged():
    assert match(Values.of("a", ["A-1", "A1", "B-2"]), Values.of("b", ["A1", "B2"]))[0] == [
        -1,
        0,
        1,
    ]


def test_household_ids_are_never_shown():
    ids = ["HH801", "HH802", "HH803"]
    positions, warnings = match(numbered(ids, is_private=True), numbered(ids[::-1]))
    assert positions == [2, 1, 0] and "disagree" in warnings and "HH80" not in warnings
