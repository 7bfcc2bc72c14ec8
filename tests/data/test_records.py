"""Records: the times that they read from a frame."""

import numpy as np
import pandas as pd
import pytest

import lexisgrid as lg

SPELLS = pd.DataFrame(
    {
        "person": ["b", "a", "b"],
        "birth": [1950.0, 1960.0, 1950.0],
        "entry": [2004.0, 2001.0, 2000.0],
        "exit": [2006.0, 2003.0, 2004.0],
        "diagnosis": ["1999-01-01", "2002-01-01", "1999-01-01"],
        "event": [1, 0, 0],
    }
)
TIMES = {"entry": "entry", "exit": "exit"}


def test_onset_is_the_entry_or_the_persons_first():
    assert lg.Records(SPELLS, **TIMES).onset.tolist() == [2004, 2001, 2000]
    assert lg.Records(SPELLS, **TIMES, id="person").onset.tolist() == [2000, 2001, 2000]


def test_onset_is_read_from_dates_and_may_follow_the_entry():
    records = lg.Records(SPELLS, **TIMES, onset="diagnosis")
    assert records.onset.tolist() == [1999, 2002, 1999]
    assert "duration" in records.scales


@pytest.mark.parametrize("onset", [np.nan, 40.0])
def test_an_onset_that_is_missing_or_before_birth_is_refused(onset):
    frame = SPELLS.assign(diagnosis=[1999, onset, 1999])
    with pytest.raises(lg.LexisGridError, match=r"'diagnosis' has .* in row 1"):
        lg.Records(frame, **TIMES, onset="diagnosis")


def test_onset_in_chunks():
    chunks = lg.Records([SPELLS[:2], SPELLS[2:]], **TIMES, id="person", onset="diagnosis")
    assert chunks.total(lambda part: part.onset.tolist(), list.__add__, []) == [1999, 2002, 1999]
    chunks = lg.Records([SPELLS[:2], SPELLS[2:]], **TIMES, id="person")
    with pytest.warns(lg.LexisGridWarning, match="several chunks"):
        chunks.total(lambda part: part.onset.sum(), np.add, [])
