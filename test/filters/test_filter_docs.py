"""The library's page is true and complete, and the library stands alone."""

import re
import subprocess
import sys
from pathlib import Path

import kf_nav.filters

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "filters.md").read_text(encoding="utf-8")


def test_the_examples_print_what_the_page_says(capsys):
    examples, names = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL), {}
    assert examples
    for example in examples:
        exec(example, names)
        assert capsys.readouterr().out.splitlines() == re.findall(r"# prints: (.*)", example)


def test_every_public_name_and_form_is_on_the_page():
    names = [*kf_nav.filters.__all__, *kf_nav.filters.FORM_NAMES]
    assert [name for name in names if not re.search(rf"`{name}\b", PAGE)] == []


def test_importing_loads_nothing_beyond_numpy_and_scipy_linalg():
    script = (
        "import sys, numpy.typing, numpy.polynomial, scipy.linalg; before = set(sys.modules);"
        "import kf_nav.filters; print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert {name.split(".")[0] for name in loaded} - sys.stdlib_module_names == {"kf_nav"}
