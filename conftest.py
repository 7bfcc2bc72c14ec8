"""What the tests and the docstring examples share."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import lexisgrid as lg

mpl.use("Agg")

SHARED = Path(__file__).parent.parent / "shared"


@pytest.fixture(autouse=True)
def _examples(doctest_namespace, tmp_path, monkeypatch):
    doctest_namespace.update(lg=lg, np=np, pd=pd)
    monkeypatch.chdir(tmp_path)
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def shared():
    """The folder of data and reference values that may not be redistributed."""
    if not SHARED.is_dir():
        pytest.skip("needs the reference data in ../shared")
    return SHARED
