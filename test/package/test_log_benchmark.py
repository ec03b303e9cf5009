"""The benchmark of long logs runs, in each of its formats."""

import pytest

from benchmarks.nmea_log import FORMATS, cost_of


@pytest.mark.parametrize("name", FORMATS)
def test_the_benchmark_of_long_logs_replays_the_log_that_it_writes(name, capsys):
    cost_of(name, hours=0.01)
    assert capsys.readouterr().out.startswith(f"{name}, 0.01 h: ")
