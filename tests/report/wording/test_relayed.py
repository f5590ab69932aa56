"""The pipeline's own notes, which are recognised by their words and so break if those change."""

import numpy as np
import pytest

from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.tables.targeting import targeting_notes
from povertymap.report.wording.relayed import English, relayed
from tests.estimators.groupings.test_groups import estimate, grouped
from tests.estimators.simulated import country
from tests.report.wording.test_catalogues import speaking


@pytest.mark.parametrize(
    ("keys", "topics"),
    [
        ({"bootstrap": 3, "indicators": ["headcount", "gini"]}, {"subareas", "groups", "model"}),
        ({"bootstrap": 0}, {"subareas", "targeting", "benchmark"}),
        ({"method": "fay_herriot", "variance": None, "transform": None}, {"groups"}),
    ],
)
def test_the_usual_notes_of_an_estimate_are_translated(keys, topics):
    rng = np.random.default_rng(4)
    world = country(rng, areas=24, subareas=3, households=20, regions=8)
    population = grouped(world.population, urban=np.arange(72) % 2)
    result = estimate(world.survey(rng, clusters=40), population, **keys)
    notes = [*result.notes, *targeting_notes(result, ReportSettings())]
    assert topics <= {note.topic for note in notes}
    with speaking("es"):
        assert [it.message for it in notes if isinstance(relayed(it.message), English)] == []


def test_a_note_takes_the_languages_numbers_and_the_users_names_but_keeps_what_it_quotes():
    note = "a.csv has no row for 1,200 sub-areas, taken as empty: '1.5', '{area}' and 1,198 more."
    with speaking("fr", names={"subarea": "localité"}):
        assert relayed(note) == (
            "a.csv n’a pas de ligne pour 1\u202f200 localités, supposées vides\xa0: "
            "'1.5', '{area}' et 1\u202f198 de plus."
        )
        assert "des localités (74" in relayed("other subarea covariates (74, shrunk)")


def test_a_note_with_an_unknown_sentence_stays_whole_and_says_that_it_is_english():
    note = "The fit converged. It took 1.5 hours."
    with speaking("pt"):
        assert relayed(note) == f"[Em inglês] {note}"
    with speaking("en", names={"area": "ward"}):
        assert relayed(note) == note
