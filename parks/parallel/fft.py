"""Three-dimensional Fourier transforms of real fields that are cut into slabs."""

import numpy as np
from mpi4py import MPI
from scipy import fft

from parks.numerics import Array
from parks.parallel import work


class SlabTransform:
    """The distributed FFT f(x) = sum over m of c_m exp(2 pi i m . x). Both ways are collective.

    A rank holds some planes of the grid's first axis. Of the coefficients, with m_3 >= 0, it
    holds planes of the second axis, dealt to the ranks in turn, which shares any ball out evenly.

    Attributes:
        indices: the m that this rank holds, (*local shape, 3).
    """

    def __init__(self, comm: MPI.Comm, shape: tuple[int, ...]) -> None:
        self._comm, self.shape = comm, shape
        self._cuts = np.arange(1, comm.size) * shape[0] // comm.size
        first, second = (np.rint(fft.fftfreq(n, 1 / n)).astype(int) for n in shape[:2])
        axes = first, second[comm.rank :: comm.size], np.arange(shape[2] // 2 + 1)
        self.indices = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    def _swap(self, parts: list[Array]) -> list[Array]:
        """Send one part to each rank, and return the part that came from each."""
        return self._comm.alltoall(parts) if self._comm.size > 1 else parts

    def _count(self, field: Array) -> None:
        """Add the floating-point operations of one transform to the tally."""
        work.count(2.5 * field.size * np.log2(self.shape).sum())

    def forward(self, field: Array) -> Array:
        """Transform this rank's slab of a real field to its Fourier coefficients."""
        size = self._comm.size
        self._count(field)
        planes = fft.rfft2(field, norm="forward")
        columns = np.concatenate(self._swap([planes[:, rank::size] for rank in range(size)]))
        return fft.fft(columns, axis=0, norm="forward", overwrite_x=True)

    def backward(self, coefficients: Array) -> Array:
        """Transform this rank's Fourier coefficients to its slab of the real field."""
        parts = self._swap(np.split(fft.ifft(coefficients, axis=0, norm="forward"), self._cuts))
        planes = np.empty((len(parts[0]), self.shape[1], coefficients.shape[2]), dtype=complex)
        for rank, part in enumerate(parts):
            planes[:, rank :: len(parts)] = part
        field: Array = fft.irfft2(planes, self.shape[1:], norm="forward", overwrite_x=True)
        self._count(field)
        return field
