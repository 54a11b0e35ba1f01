"""The pictures of a solved molecule or crystal, from its fields alone."""

from functools import partial

from mpi4py import MPI

from parks.physics.systems.nuclei import box_around
from parks.results.fields import CrystalFields, Fields, MoleculeFields
from parks.results.ownership import Writer
from parks.results.plots.curves import plot_plane
from parks.results.plots.domains import plot_patches, plot_spheres
from parks.results.plots.functions import plot_fields
from parks.results.plots.views import flattest_axis, plot_grid

_MARGIN = 2.0  # bohr around the nuclei


def pictures_of(
    comm: MPI.Comm, fields: Fields, overview: bool, plane: tuple[int, int, int] | None
) -> list[Writer]:
    """Return the writers of what the options `plot` and `plane` ask for. Collective."""
    if isinstance(fields, MoleculeFields):
        return _of_molecule(comm, fields) if overview else []
    crystal, radii = fields.density.crystal, fields.density.radii
    spheres: list[Writer] = [partial(plot_spheres, crystal=crystal, radii=radii)] * overview
    return spheres if plane is None else [*spheres, _on_plane(comm, fields, plane)]


def _of_molecule(comm: MPI.Comm, fields: MoleculeFields) -> list[Writer]:
    """Return the writers of the density and the patches around the nuclei, in the input's frame."""
    nuclei, origin = fields.nuclei, fields.origin
    normal = flattest_axis(nuclei.positions)
    view = plot_grid(box_around(nuclei.positions, _MARGIN), nuclei.positions, normal)
    values = fields.densities_on(comm, view).sum(axis=0, keepdims=True)
    density = partial(plot_fields, name="density", titles=["density"], logarithmic=True)
    breaks = [
        [knots.breaks + start for knots, start in zip(patch, origin, strict=True)]
        for patch in fields.orbitals.patches
    ]
    window = box_around(nuclei.positions, 1.5 * _MARGIN)
    labels = list(zip(nuclei.symbols, nuclei.positions, strict=True))
    return [
        partial(density, view=view, values=values),
        partial(plot_patches, patches=breaks, window=window, nuclei=labels),
    ]


def _on_plane(comm: MPI.Comm, fields: CrystalFields, plane: tuple[int, int, int]) -> Writer:
    from parks.muffintin.density.plane import density_on_plane  # a molecule need not load it

    axis, values = density_on_plane(comm, fields.density, fields.cell, plane)
    title = f"{fields.nuclei.formula}, plane ({' '.join(map(str, plane))})"
    return partial(plot_plane, title=title, axis=axis, density=values)
