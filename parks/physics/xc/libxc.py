"""A ctypes binding to the shared library of libxc, version 5 or later."""

import ctypes
import os
import sys
import weakref
from collections.abc import Iterator
from ctypes import c_char_p, c_double, c_int, c_size_t, c_void_p
from ctypes.util import find_library
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parks.errors import ParksError
from parks.numerics import Array

# Constants of xc.h.
_LDAS, _GGAS, _META_GGAS = (1, 128), (2, 32), (4, 64)  # each family, and its hybrids
_KIND_KINETIC = 3
_HAS_ENERGY, _HAS_POTENTIAL, _THREE_DIMENSIONAL, _VV10 = 1 << 0, 1 << 1, 1 << 7, 1 << 10
_YUKAWA, _LAPLACIAN = 1 << 9 | 1 << 12, 1 << 15

_SIGNATURES = {
    "xc_version_string": (c_char_p, []),
    "xc_func_alloc": (c_void_p, []),
    "xc_func_init": (c_int, [c_void_p, c_int, c_int]),
    "xc_func_end": (None, [c_void_p]),
    "xc_func_free": (None, [c_void_p]),
    "xc_func_get_info": (c_void_p, [c_void_p]),
    "xc_func_info_get_family": (c_int, [c_void_p]),
    "xc_func_info_get_kind": (c_int, [c_void_p]),
    "xc_func_info_get_flags": (c_int, [c_void_p]),
    "xc_func_set_dens_threshold": (None, [c_void_p, c_double]),
    "xc_functional_get_number": (c_int, [c_char_p]),
    "xc_hyb_cam_coef": (None, 4 * [c_void_p]),
    "xc_nlc_coef": (None, 3 * [c_void_p]),
    "xc_lda_exc_vxc": (None, [c_void_p, c_size_t] + 3 * [c_void_p]),
    "xc_gga_exc_vxc": (None, [c_void_p, c_size_t] + 5 * [c_void_p]),
    "xc_lda_exc": (None, [c_void_p, c_size_t] + 2 * [c_void_p]),
    "xc_gga_exc": (None, [c_void_p, c_size_t] + 3 * [c_void_p]),
    "xc_mgga_exc": (None, [c_void_p, c_size_t] + 5 * [c_void_p]),
    "xc_mgga_vxc": (None, [c_void_p, c_size_t] + 8 * [c_void_p]),
    "xc_mgga_exc_vxc": (None, [c_void_p, c_size_t] + 9 * [c_void_p]),
}


def _candidates() -> Iterator[str]:
    """Yield the paths at which libxc may be found, the preferred one first."""
    if setting := os.environ.get("PARKS_LIBXC"):
        yield setting
        return
    for prefix in sys.prefix, sys.base_prefix:  # a virtual environment may stand on conda's
        yield from map(str, sorted(Path(prefix, "lib").glob("libxc.so*")))
    if system := find_library("xc"):
        yield system
    if (package := find_spec("pylibxc")) and package.origin:
        yield from map(str, sorted(Path(package.origin).parent.glob("libxc*")))


@cache
def library() -> ctypes.CDLL:
    """Load libxc from PARKS_LIBXC if set, else from the environment, the system or pylibxc."""
    cause = "it is not installed"
    for path in _candidates():
        try:
            loaded = ctypes.CDLL(path)
            for name, (result, arguments) in _SIGNATURES.items():
                function = getattr(loaded, name)
                function.restype, function.argtypes = result, arguments
            return loaded
        except (OSError, AttributeError) as error:
            cause = str(error)
    raise ParksError(
        f"libxc cannot be loaded: {cause}. Run scripts/parks once to install it, "
        "or set PARKS_LIBXC to the path of libxc.so."
    )


def description() -> str:
    """Return the version of the libxc that is loaded."""
    return str(library().xc_version_string().decode())


def number_of(name: str) -> int | None:
    """Return libxc's number for a name such as gga_x_pbe, or None if it has no such functional."""
    number = int(library().xc_functional_get_number(name.encode(errors="replace")))
    return number if number > 0 else None


def _release(handle: int) -> None:
    library().xc_func_end(handle)
    library().xc_func_free(handle)


class ExchangeKernel(NamedTuple):
    """Exact exchange's (`short_range` erfc(omega r) + `long_range` erf(omega r)) / r, in bohr."""

    short_range: float = 0.0
    long_range: float = 0.0
    omega: float = 0.0


class Kernel:
    """One libxc functional for one or two spin channels; zero below the density `threshold`.

    Attributes:
        exchange: the part of Fock's exchange that a hybrid adds to what `evaluate` gives.
        vv10: the b and C of the non-local correlation that it needs too, if any.
        objection: what kind of functional it is, if parks cannot compute that kind.
    """

    def __init__(self, number: int, spins: int, threshold: float) -> None:
        xc = library()
        self._handle = xc.xc_func_alloc()
        if xc.xc_func_init(self._handle, number, spins):
            raise ParksError(f"libxc cannot start its functional number {number}.")
        weakref.finalize(self, _release, self._handle)
        xc.xc_func_set_dens_threshold(self._handle, threshold)
        info = xc.xc_func_get_info(self._handle)
        family, flags = xc.xc_func_info_get_family(info), xc.xc_func_info_get_flags(info)
        needed = _HAS_ENERGY | _HAS_POTENTIAL | _THREE_DIMENSIONAL
        self.uses_tau: bool = family in _META_GGAS
        self.uses_gradient: bool = family in _GGAS + _META_GGAS
        objections = {
            "a meta-GGA of the density's Laplacian": flags & _LAPLACIAN,
            "range-separated by Yukawa's kernel": flags & _YUKAWA,
            "not a three-dimensional functional with an exchange-correlation energy": (
                family not in _LDAS + _GGAS + _META_GGAS
                or flags & needed != needed
                or xc.xc_func_info_get_kind(info) == _KIND_KINETIC
            ),
        }
        self.objection = next((kind for kind, found in objections.items() if found), None)
        b, c = c_double(), c_double()
        xc.xc_nlc_coef(self._handle, ctypes.byref(b), ctypes.byref(c))
        self.vv10 = (b.value, c.value) if flags & _VV10 else None
        omega, everywhere, nearby = numbers = c_double(), c_double(), c_double()
        if family in (_LDAS[1], _GGAS[1], _META_GGAS[1]):
            xc.xc_hyb_cam_coef(self._handle, *map(ctypes.byref, numbers))
        self.exchange = ExchangeKernel(
            everywhere.value + nearby.value, everywhere.value, omega.value
        )

    def evaluate(
        self, rho: Array, sigma: Array | None, tau: Array | None, derivatives: bool = True
    ) -> list[Array]:
        """Return the energy per electron e, and with `derivatives` those of rho e by each variable.

        `rho` and `tau` are (points, spins) and `sigma` (points, 2 spins - 1), all C-contiguous.
        """
        given: list[Any] = [rho, sigma, tau][: 1 + self.uses_gradient + self.uses_tau]
        results = [np.zeros(len(rho)), *map(np.zeros_like, given if derivatives else ())]
        arrays = [*given, *results]
        if self.uses_tau:  # the Laplacian, and the derivative by it
            arrays.insert(2, np.zeros_like(rho))
            arrays[-1:-1] = [np.zeros_like(rho)] * derivatives
        name = f"xc_{('lda', 'gga', 'mgga')[len(given) - 1]}_exc" + "_vxc" * derivatives
        getattr(library(), name)(self._handle, len(rho), *(array.ctypes.data for array in arrays))
        return results

    def potential(self, rho: Array, sigma: Array, laplacian: Array, tau: Array) -> Array:
        """Return the potential of a meta-GGA that has no energy; all are shaped as `evaluate`'s."""
        given = [rho, sigma, laplacian, tau]
        arrays = [*given, *map(np.zeros_like, given)]
        library().xc_mgga_vxc(self._handle, len(rho), *(array.ctypes.data for array in arrays))
        return arrays[len(given)]
