"""A crystal's densities in an HDF5 file: plane waves, and datasets by set of equivalent spheres."""

import numpy as np
from mpi4py import MPI

from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.density.portable import PortableDensity
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.results.hdf5.store import Rows, Store, Stored

_OF_CRYSTAL, _OF_ATOMS = ("numbers", "positions", "cell"), ("radii", "representatives", "rotations")
_WAVES_AT_ONCE = 4096


def stored_density(comm: MPI.Comm, name: str, density: PortableDensity) -> Stored:
    """Return the header entry and this rank's rows that store a density as `name`. Collective."""
    header = {key: getattr(density.crystal, key).tolist() for key in _OF_CRYSTAL}
    header |= {key: getattr(density, key).tolist() for key in _OF_ATOMS}
    first = sum(comm.allgather(len(density.waves))[: comm.rank])
    rows = [Rows(f"{name}/{key}", getattr(density, key), first) for key in ("indices", "waves")]
    for atom, (breaks, field) in density.spheres.items():
        rows += [Rows(f"{name}/breaks/{atom}", breaks), Rows(f"{name}/spheres/{atom}", field)]
    rows += [Rows(f"{name}/shells/{atom}", matrices) for atom, matrices in density.shells.items()]
    return {name: header}, rows


def read_density(store: Store, name: str) -> PortableDensity:
    """Read this rank's even share of the density stored as `name`. Not collective."""
    comm, header, count = store.comm, store.header[name], store.length(f"{name}/waves")
    radii, firsts, rotations = (np.array(header[key]) for key in _OF_ATOMS)
    rows = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    numbers, positions, cell = (np.array(header[key]) for key in _OF_CRYSTAL)
    return PortableDensity(
        Crystal(numbers, positions, cell),
        radii,
        firsts,
        rotations,
        store.read(f"{name}/indices", rows),
        store.read(f"{name}/waves", rows),
        {
            atom: (store.read(f"{name}/breaks/{atom}"), store.read(f"{name}/spheres/{atom}"))
            for atom in np.unique(firsts)[comm.rank :: comm.size]
        },
    )


def read_into(cell: MuffinTinCell, store: Store, name: str) -> Array:
    """Read the densities stored as `name` into the vectors of `cell`, by spin. Not collective.

    The cell must be like the one that they came from.
    """
    interstitial, parts, found = cell.interstitial, [], []
    own = interstitial.in_table(interstitial.indices)
    for start in range(0, store.length(f"{name}/waves"), _WAVES_AT_ONCE):
        rows = slice(start, start + _WAVES_AT_ONCE)
        places = interstitial.in_table(store.read(f"{name}/indices", rows))
        found.append(places[mine := np.isin(places, own)])
        parts.append(store.read(f"{name}/waves", rows)[mine])
    waves = np.zeros((len(own), parts[0].shape[1]), dtype=complex)
    order = own.argsort()
    waves[order[np.searchsorted(own, np.concatenate(found), sorter=order)]] = np.concatenate(parts)
    waves *= cell.crystal.volume / interstitial.weights[: len(own), None]
    fields = {
        i: s.site.expansion @ store.read(f"{name}/spheres/{i}") for i, s in cell.spheres.items()
    }
    shells = {i: store.read(f"{name}/shells/{i}") for i in cell.shells}
    return np.array(
        [
            cell.join(row, *({i: x[k] for i, x in part.items()} for part in (fields, shells)))
            for k, row in enumerate(waves.T)
        ]
    )
