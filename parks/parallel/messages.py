"""The few patterns of communication that the solvers use."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import prod
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from parks.numerics import Array
from parks.parallel.profiling.timeline import wait_all

T = TypeVar("T")


def total(comm: MPI.Comm, local: Array) -> Array:
    """Return the sum of a real array over all ranks, on every rank. Collective."""
    summed = np.array(local, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def total_of(comm: MPI.Comm, number: float | Array) -> float:
    """Return the sum of a number over all ranks, on every rank. Collective."""
    return float(total(comm, np.array([number]))[0])


def largest(comm: MPI.Comm, number: float) -> float:
    """Return the largest of all ranks' numbers, on every rank. Collective."""
    comm.Allreduce(MPI.IN_PLACE, found := np.array([number], dtype=float), MPI.MAX)
    return float(found[0])


def from_root(comm: MPI.Comm, array: Array) -> Array:
    """Return rank 0's real array on every rank. The others give one of its shape. Collective."""
    comm.Bcast(agreed := np.array(array, dtype=float, order="C"))
    return agreed


def packed(arrays: Iterable[Array | float]) -> Array:
    """Return real `arrays` as one run of numbers, each after its shape. Not collective."""
    parts = [part for a in arrays for part in ((np.ndim(a), *np.shape(a)), a)]
    return np.concatenate([[], *parts], None, dtype=float)


def unpacked(numbers: Array) -> list[Array]:
    """Return views of the arrays that were `packed`. Not collective."""
    arrays = []
    while len(numbers):
        start = int(numbers[0]) + 1
        shape = [int(size) for size in numbers[1:start]]
        arrays.append(numbers[start : (stop := start + prod(shape))].reshape(shape))
        numbers = numbers[stop:]
    return arrays


def decided(comm: MPI.Comm, decide: Callable[[], Sequence[Array | float]]) -> list[Array]:
    """Return on every rank the real arrays that rank 0 alone computes. Collective.

    That is for small eigenproblems, whose degenerate vectors may differ between processors.
    """
    numbers = np.empty(0) if comm.rank else packed(decide())
    length = int(from_root(comm, np.array([len(numbers)]))[0])
    comm.Bcast(numbers := np.empty(length) if comm.rank else numbers)
    return unpacked(numbers)


def exchange_unannounced(
    comm: MPI.Comm, sends: Mapping[int, Iterable[Array | float]], senders: Iterable[int]
) -> dict[int, list[Array]]:
    """Send each rank its real arrays in one message, and return those from each of the `senders`.

    The receiver need not know their shapes. Collective over the ranks named.
    """
    outgoing = {rank: packed(arrays) for rank, arrays in sends.items()}
    requests = [comm.Isend(numbers, rank) for rank, numbers in outgoing.items()]
    arrived, status = {}, MPI.Status()
    for rank in senders:
        comm.Probe(rank, MPI.ANY_TAG, status)
        comm.Recv(numbers := np.empty(status.Get_count(MPI.DOUBLE)), rank)
        arrived[rank] = unpacked(numbers)
    wait_all(requests)
    return arrived


def merged(comm: MPI.Comm, local: Mapping[int, T]) -> dict[int, T]:
    """Merge all ranks' mappings into one, by ascending key, on every rank. Collective."""
    found = {key: value for part in comm.allgather(local) for key, value in part.items()}
    return {key: found[key] for key in sorted(found)}


def exchange(
    comm: MPI.Comm, sends: Iterable[tuple[int, Array]], receives: Iterable[tuple[int, Array]]
) -> None:
    """Send and receive (rank, array) pairs at once. Collective over the ranks named.

    Two ranks must list the messages between them in the same order. Receiving arrays are
    contiguous and are filled in place.
    """
    requests = [comm.Irecv(array, rank) for rank, array in receives if array.size]
    outgoing = [(rank, np.ascontiguousarray(array)) for rank, array in sends if array.size]
    requests += [comm.Isend(array, rank) for rank, array in outgoing]
    wait_all(requests)


def exchange_packed(
    comm: MPI.Comm, sends: Iterable[tuple[int, Array]], receives: Iterable[tuple[int, Array]]
) -> None:
    """Do what `exchange` does, in one message to each rank. The arrays may have any strides.

    Those between two ranks have one type. A rank may also name itself.
    """
    outgoing: dict[int, list[Array]] = defaultdict(list)
    incoming: dict[int, list[Array]] = defaultdict(list)
    for lists, pairs in (outgoing, sends), (incoming, receives):
        for rank, array in pairs:
            lists[rank] += [array] * bool(array.size)
    for source, target in zip(
        outgoing.pop(comm.rank, ()), incoming.pop(comm.rank, ()), strict=True
    ):
        target[...] = source
    arrived = {
        rank: np.empty(sum(array.size for array in arrays), arrays[0].dtype)
        for rank, arrays in incoming.items()
        if arrays
    }
    packed = [(rank, np.concatenate(arrays, None)) for rank, arrays in outgoing.items() if arrays]
    exchange(comm, packed, arrived.items())
    for rank, numbers in arrived.items():
        done = 0
        for array in incoming[rank]:
            array[...] = numbers[done : (done := done + array.size)].reshape(array.shape)


def all_to_all(comm: MPI.Comm, parts: Sequence[Array], targets: Sequence[Array]) -> None:
    """Send one of the `parts` to each rank, and fill one of the `targets` from each. Collective.

    The arrays have one type, and any strides.
    """
    targets[comm.rank][...] = parts[comm.rank]
    if comm.size == 1:
        return
    sent, received = (np.array([array.size for array in arrays]) for arrays in (parts, targets))
    sent[comm.rank] = received[comm.rank] = 0
    outgoing = np.concatenate([*parts[: comm.rank], *parts[comm.rank + 1 :]], None)
    arrived, done = np.empty(received.sum(), outgoing.dtype), 0
    comm.Alltoallv([outgoing, sent], [arrived, received])
    for rank in np.flatnonzero(received):
        target = targets[rank]
        target[...] = arrived[done : (done := done + target.size)].reshape(target.shape)


def deliver(comm: MPI.Comm, parcels: Iterable[tuple[int, T, Iterable[int]]]) -> dict[int, T]:
    """Send each (key, object, ranks) to those ranks; return what came here, by key. Collective."""
    outgoing: list[dict[int, T]] = [{} for _ in range(comm.size)]
    for key, parcel, ranks in parcels:
        for rank in ranks:
            outgoing[rank][key] = parcel
    kept, outgoing[comm.rank] = outgoing[comm.rank], {}  # its own need no copy
    arrived = comm.alltoall(outgoing)
    arrived[comm.rank] = kept
    return {key: parcel for sent in arrived for key, parcel in sent.items()}
