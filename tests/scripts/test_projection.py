import sys

import numpy as np
import pytest

from parks.parallel.profiling.records import EVENT, Kind
from tests.support import JOBS, ROOT, parks_command, printed_json

sys.path.insert(0, str(ROOT / "scripts"))
from sweeps.projection import Network, read_timeline, replay

INSTANT = Network(0.0, np.inf)


def timeline(*events):
    """Each event is the seconds before it, its kind, its partner, and so on."""
    rows = [(seconds, 0, *rest, 0, 0, 0, 0)[:7] for seconds, *rest in events]
    return np.array(rows, dtype=EVENT), ["all"]


def test_a_rank_waits_for_its_message():
    sender = timeline((2, Kind.SEND, 1, 0, 1, 3e9), (1, Kind.NOTHING))
    receiver = timeline((1, Kind.RECEIVE, 0), (4, Kind.NOTHING))
    projection = replay([sender, receiver], Network(0.5, 1e9))
    assert projection.seconds == pytest.approx(2 + 0.5 + 3 + 4)
    assert projection.working == {"all": 4}


def test_each_collective_waits_for_its_slowest_rank():
    ranks = [
        timeline((a, Kind.COLLECTIVE, 7, 4), (b, Kind.COLLECTIVE, 7, 4))
        for a, b in [(1, 5), (3, 1), (2, 2), (1, 1)]
    ]
    assert replay(ranks, Network(0.25, np.inf)).seconds == pytest.approx(3 + 5 + 2 * 4 * 0.25)


def test_a_message_that_is_never_sent_is_an_error():
    with pytest.raises(ValueError, match="do not fit"):
        replay([timeline((1, Kind.NOTHING)), timeline((1, Kind.RECEIVE, 0))], INSTANT)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "job", [("nh.xyz", "--xc", "lda", "--forces"), ("al.cif", "--kpts", 2, 2, 2)]
)
def test_the_timelines_of_a_run_fit_together(job, tmp_path):
    flags = "--precision", 1e-3, "--profile", "times", "--output", tmp_path, "--json"
    printed_json(parks_command("run", JOBS / job[0], *job[1:], *flags, ranks=3))
    timelines = read_timeline(tmp_path)
    work = [events["seconds"].sum(dtype=float) for events, _ in timelines]
    assert len(work) == 3 and max(work) <= replay(timelines, INSTANT).seconds < sum(work)
