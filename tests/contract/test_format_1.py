"""Files of format 1 must open in every release. Never write one of them again; only add new ones.

`lg.save` wrote each from the case of its name in models.py.
"""

from pathlib import Path

import pytest
import xarray as xr

import lexisgrid as lg
from tests.contract.models import DERIVED

FILES = {path.stem: path for path in sorted((Path(__file__).parent / "format_1").glob("*.nc"))}


@pytest.mark.parametrize("name", FILES)
def test_it_opens_whole_and_is_drawn(name):
    loaded = lg.load(FILES[name])
    for variable, stored in xr.load_dataset(FILES[name], engine="h5netcdf").variables.items():
        assert loaded.variables[variable].identical(stored)
    assert lg.plot(loaded).axes[0].has_data()
    assert lg.summary(loaded).tables


@pytest.mark.parametrize("name", [name for name in DERIVED if name in FILES])
def test_a_saved_fit_still_gives_what_it_gave(name):
    source, derive = DERIVED[name]
    saved, now = lg.load(FILES[name]), derive(lg.load(FILES[source]))
    xr.testing.assert_allclose(now[list(saved.data_vars)], saved[list(saved.data_vars)], rtol=1e-6)
