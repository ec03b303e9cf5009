"""Input that would take without end is refused, and the limit is named."""

import pytest
from offline.recordings import aliases, kf_nav

FIXES = "t [s],lat,lon\n0,48,11\n"
BEYOND = {
    "aliases": ("replay fix.csv --config big", aliases, "100,000 items"),
    "aliases to convert": ("convert-config big -o out.yaml", aliases, "100,000 items"),
    "merges": (
        "replay fix.csv --config big",
        lambda: (
            "l0: &l0 {a: 1}\n" + "".join(f"l{i + 1}: &l{i + 1} {{<<: [*l{i}, *l{i}]}}\n" for i in range(40))
        ),
        "100,000 items",
    ),
    "a long text many times": (
        "replay fix.csv --config big",
        lambda: f"a: &a {'x' * 100_000}\ndatum: [{'*a, ' * 1000}]",
        "100,000 items",
    ),
    "a long parameter file": (
        "replay fix.csv --config big",
        lambda: "#" * 11_000_000,
        "10,000,000 characters",
    ),
    "a long header": ("replay big", lambda: "t,lat,lon" + ",a" * 2_000_000, "1,000,000 characters"),
    "a wide header": ("replay big", lambda: "t,lat,lon" + ",a" * 20_000, "limit of 10,000"),
    "a long row": ("replay big", lambda: FIXES + "1,48,11\n" * 300 + "," * 2_000_000, "line 303"),
    "a long TUM row": ("replay big", lambda: "0 0 0 0 0 0 0 1\n" + "1 " * 1_000_000, "1,000,000 characters"),
    "a wide export": (
        "replay big",
        lambda: "__time" + "".join(f",/t{i}/latitude" for i in range(20_000)),
        "limit of 10,000",
    ),
    "deep XML": ("replay big", lambda: "<gpx>" + "<a>" * 1000, "100 deep"),
    "pauses": (
        "replay big -o out.csv",
        lambda: FIXES + "".join(f"{1680 * i},48,11\n" for i in range(1, 20_000)),
        "20,000,000 rows",
    ),
}


@pytest.mark.parametrize("name", BEYOND)
def test_it_ends_with_status_2_and_the_limit(tmp_path, monkeypatch, name):
    arguments, content, limit = BEYOND[name]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fix.csv").write_text(FIXES), (tmp_path / "big").write_text(content())
    outcome = kf_nav(*arguments.split())
    assert outcome.status == 2 and limit in outcome.err and len(outcome.err) < 250
    assert len(list(tmp_path.iterdir())) == 2
