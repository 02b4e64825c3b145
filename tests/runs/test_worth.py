"""The knee of a front, and its answer in words."""

from dataclasses import replace

import pytest

from dvrft.results.fields import FrontRow
from dvrft.results.worth import Worth
from dvrft_core.analysis.measure import Measure


def worth(*figures, outside=()):
    """The load IAE with no link, one link and so on. None stands for an unstable loop."""
    front = [
        FrontRow(
            links=[f"a -- {k}" for k in range(count)],
            h2=None,
            relative_h2=None,
            stable=iae is not None,
            load_iae=iae,
            within_limits=count not in outside,
        )
        for count, iae in enumerate(figures)
    ]
    return Worth(front, Measure("load"))


@pytest.mark.parametrize(
    ("front", "knee", "sentence"),
    [
        (worth(20, 15, 11, 10.8, 10.5, 10.2, 10), 2, "Two of six links give 90 % of what all give"),
        (worth(20, 10.5, 10.3, 10), 1, "One of three links gives 95 % of what all give"),
        (worth(20, 19.9, 19.8), 0, "Links buy almost nothing here"),
        (worth(20, 19, 18, 10), 3, "Two of three links give 20 % of what all give"),
        (worth(None, 20, 11, 10), 2, "Two of three links give 90 % of what all give beyond the first one"),
        (worth(20, 5, 11, 10, outside=[1]), 2, "Two of three links give 90 % of what all give"),
        (worth(20, 11, 10, 12), 1, "One of three links gives 90 % of what the best two give"),
    ],
)
def test_the_knee_and_its_share(front, knee, sentence):
    assert len(front.knee().links) == knee
    assert front.in_words(front.knee(), len(front.front) - 1).startswith(sentence + ":")


def test_a_front_with_no_stable_loop_has_no_knee():
    assert worth(None, None).knee() is None


@pytest.mark.parametrize("chosen", range(4))
def test_the_sentence_tells_of_a_middle_entry_whichever_is_chosen(chosen):
    """A result that is loaded has a copy of its choice."""
    front = worth(None, 20, 11, 10)
    assert front.in_words(replace(front.front[chosen]), 3).startswith("Two of three links give 90 %")
