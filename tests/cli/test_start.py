"""The command line as a process of its own: what it imports, and the console that it prints to."""

import os
import subprocess
import sys
from pathlib import Path

from lexisgrid.cli import options
from lexisgrid.cli.commands import rates
from lexisgrid.data.tables.populations import STOCKS
from lexisgrid.engine.terms.penalties import PENALTIES
from lexisgrid.models.rates.presets import PRESETS
from lexisgrid.models.rates.settings import CRITERIA

ROOT = Path(__file__).parents[2]
EVERY_HELP = """
import sys
from lexisgrid.cli import main
for command in [[], *([name] for name in main.commands)]:
    main([*command, "--help"], standalone_mode=False)
print({"numpy", "scipy", "pandas", "xarray", "pyarrow"} & set(sys.modules))
"""


def python(code, *arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    return subprocess.check_output([sys.executable, "-c", code, *arguments], env=environment)


def test_help_imports_no_numerical_library():
    printed = python(EVERY_HELP)
    assert b"--age-breaks" in printed
    assert printed.splitlines()[-1] == b"set()"


def test_the_choices_are_those_of_the_library():
    assert set(options.STOCKS) == set(STOCKS)
    assert set(rates.PENALTIES) == set(PENALTIES)
    assert set(rates.MODELS) == set(PRESETS)
    assert set(rates.CRITERIA) == set(CRITERIA)


def test_a_path_that_the_code_page_lacks_is_printed_escaped():
    Path("counts.csv").write_text("age,events,exposure\n0,1,10\n1,2,10\n")
    command = "tabulate counts.csv --age age --events events --exposure exposure --out Łódź"
    code = "from lexisgrid.cli import main; main()"
    printed = python(code, *command.split(), PYTHONIOENCODING="cp1252")
    assert "\\u0141ód\\u017a" in printed.decode("cp1252")
    assert Path("Łódź/cells.csv").is_file()
