"""One short drive as a bag, and as its serialised messages."""

import pytest
from offline.recordings import EPOCH, drive

from kf_nav.offline.bags.reader import Bag


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    from kf_nav.offline.bags.writer import write_measurements  # It needs rosbags.

    path = tmp_path_factory.mktemp("bag") / "plain.mcap"
    write_measurements(path, drive().measurements, EPOCH)
    return path


@pytest.fixture(scope="module")
def raw(plain):
    with Bag([plain]) as bag:
        return list(bag.messages(bag.topics))
