import gc
import sys

import numba.core.caching
import numpy as np
import pytest

from lexisgrid.engine.compiled import _announce, compiled


def double(number):
    return 2 * number


def test_compiles_where_no_folder_can_hold_the_cache(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    assert compiled(double)(21) == 42


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("left", [0, 20])
def test_a_damaged_cache_is_written_anew(monkeypatch, tmp_path, damaged, left):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compiled(double)(1)
    (file,) = tmp_path.rglob(damaged)
    file.write_bytes(file.read_bytes()[:left])
    assert compiled(double)(21) == 42
    assert file.stat().st_size > left


def test_compiles_on_a_full_disk(monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "save", refuse)
    assert compiled(double)(21) == 42


@pytest.mark.parametrize("at_terminal", [True, False])
def test_a_terminal_is_told_once_and_only_of_a_first_run(
    monkeypatch, tmp_path, capsys, at_terminal
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: at_terminal)
    for is_first_run in (True, False):
        _announce.cache_clear()
        assert (compiled(double)(1), compiled(double)(1.5)) == (2, 3.0)
        assert capsys.readouterr().err.count("is compiling") == (at_terminal and is_first_run)
        assert gc.isenabled()


def total(values):
    found = values[0]
    for k in range(1, values.size):
        found += values[k]
    return found


def test_remembered_signatures_keep_types_apart(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    loop = compiled(total)
    assert loop(np.array([2**60, 1])) == 2**60 + 1
    assert loop(np.array([0.5, 0.25])) == 0.75
    assert loop(np.array([1j, 2])) == 2 + 1j


def with_new_array(size):
    return np.ones(size)[0]


def test_a_loop_cannot_make_an_array_but_another_programs_can(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    look_up = numba.types.Function.get_call_type
    with pytest.raises(numba.core.errors.TypingError, match="ones"):
        compiled(with_new_array)(3)
    assert numba.types.Function.get_call_type is look_up
    assert numba.njit(with_new_array)(3) == 1
