import pytest


@pytest.fixture(autouse=True)
def _on_every_solver(solver):
    pass
