"""Three-dimensional Fourier transforms of real fields that are cut into slabs."""

import numpy as np
from mpi4py import MPI
from scipy import fft

from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import all_to_all


class SlabTransform:
    """The distributed FFT f(x) = sum over m of c_m exp(2 pi i m . x). Both ways are collective.

    A rank holds some planes of the grid's first axis. Of the coefficients, with m_3 >= 0, it
    holds planes of the second axis, dealt to the ranks in turn, which shares any ball out evenly.

    Attributes:
        axes, local_shape: each component of the m that this rank holds, and their numbers.
    """

    def __init__(self, comm: MPI.Comm, shape: tuple[int, ...]) -> None:
        self._comm, self.shape = comm, shape
        self._cuts = np.arange(1, comm.size) * shape[0] // comm.size
        first, second = (np.rint(fft.fftfreq(n, 1 / n)).astype(int) for n in shape[:2])
        self.axes = first, second[comm.rank :: comm.size], np.arange(shape[2] // 2 + 1)
        self.local_shape = tuple(map(len, self.axes))

    def holders(self, indices: Array) -> Array:
        """Return the rank that holds the coefficient of each m, (n, 3). Not collective."""
        return np.asarray(indices[:, 1] % self.shape[1] % self._comm.size)

    def _count(self, field: Array) -> None:
        """Add the floating-point operations of one transform to the tally."""
        work.count(2.5 * field.size * np.log2(self.shape).sum())

    def forward(self, field: Array) -> Array:
        """Transform this rank's slab of a real field to its Fourier coefficients."""
        size = self._comm.size
        self._count(field)
        columns = planes = fft.rfft2(field, norm="forward")
        if size > 1:
            columns = np.empty(self.local_shape, complex)
            parts = [planes[:, rank::size] for rank in range(size)]
            all_to_all(self._comm, parts, np.split(columns, self._cuts))
        return fft.fft(columns, axis=0, norm="forward", overwrite_x=True)

    def backward(self, coefficients: Array) -> Array:
        """Transform this rank's Fourier coefficients to its slab of the real field."""
        size, rank = self._comm.size, self._comm.rank
        planes = fft.ifft(coefficients, axis=0, norm="forward")
        if size > 1:
            parts = np.split(planes, self._cuts)
            planes = np.empty((len(parts[rank]), self.shape[1], planes.shape[2]), complex)
            all_to_all(self._comm, parts, [planes[:, other::size] for other in range(size)])
        field: Array = fft.irfft2(planes, self.shape[1:], norm="forward", overwrite_x=True)
        self._count(field)
        return field
