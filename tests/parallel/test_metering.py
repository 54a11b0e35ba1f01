"""The traffic that `--profile counts` reports, against calls whose sizes are known."""

from tests.support import mpi_program, printed_json

PROGRAM = """
import json
import numpy as np
from mpi4py import MPI
from parks.parallel.messages import exchange, total
from parks.parallel.profiling.metering import Meter
from parks.parallel.profiling.timeline import TracedComm, meet

meter = Meter(MPI.COMM_WORLD)
comm = TracedComm.of(MPI.COMM_WORLD, meter)
with meter.phase("known"):
    total(comm, np.ones(10))
    for other in comm.rank, 1 - comm.rank:
        exchange(comm, [(other, np.ones(100))], [(other, np.empty(100))])
    meet(comm)
figures = meter.figures()["known"]
meter.close()
if comm.rank == 0:
    print(json.dumps(figures))
"""


def test_only_what_goes_to_other_ranks_is_counted():
    figures = printed_json(mpi_program(PROGRAM, 2))
    assert [figures[name] for name in ("collectives", "messages", "bytes")] == [1, 1, 880]
