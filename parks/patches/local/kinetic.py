"""The kinetic energy in a local basis: a block for each subdomain, and one for each face."""

from functools import cached_property

import numpy as np

from parks.linalg.blocks.sparse import BlockSparse, MatrixBlocks
from parks.numerics import Array
from parks.parallel.messages import total_of
from parks.patches.local.basis import products
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.subdomains import Blocks, Subdomains
from parks.patches.operators.face_routes import Sheets
from parks.patches.operators.laplacian import Laplacian


class LocalKinetic:
    """The operator T = L / 2, split into the subdomains' own parts and the faces between them.

    Every method is collective.
    """

    def __init__(self, laplacian: Laplacian, separate: bool) -> None:
        self.laplacian = laplacian
        self.subdomains = Subdomains(laplacian.space.layout, separate)

    @cached_property
    def metric(self) -> Blocks:
        """The diagonal of the energy norm, 1 plus that of T, on each subdomain."""
        return self.subdomains.split(self.laplacian.diagonal / 2 + 1)

    def own_products(self, functions: Blocks) -> Blocks:
        """Return each subdomain's own part of T, applied to its functions."""
        if not self.subdomains.separate:
            return {0: self.laplacian.apply(functions[0], 0.5)}
        return {s: u * (self.metric[s] - 1) for s, u in functions.items()}

    def face_blocks(self, functions: Blocks, sheets: Sheets | None = None) -> MatrixBlocks:
        """Return this rank's parts of the blocks of T between different subdomains.

        Any `sheets` stand in for the functions' traces.
        """
        if not self.subdomains.separate:
            return {}
        blocks = self.laplacian.faces.blocks(self.subdomains.by_patch(functions), sheets)
        return {pair: block / 2 for pair, block in blocks.items()}

    def matrix(self, own: Blocks, faces: MatrixBlocks) -> BlockSparse:
        """Sum all ranks' parts of a matrix's `own` blocks and of those on the `faces`."""
        blocks = {(s, s): block for s, block in own.items()} | faces
        leaders = [team[0] for team in self.subdomains.teams]
        return BlockSparse(self.subdomains.comm, leaders, blocks)

    def energy(self, orbitals: LocalOrbitals, occupations: Array) -> float:
        """Return the sum of f_i (u_i, T u_i), in hartree."""
        functions = orbitals.functions
        own = {s: products(functions[s], t) for s, t in self.own_products(functions).items()}
        rows = orbitals.rows()
        applied = self.matrix(own, self.face_blocks(functions)).times(rows.T).T
        return total_of(self.subdomains.comm, occupations @ np.sum(rows * applied, axis=1))
