"""A second discretisation for the solvers: linear finite elements in assembled PETSc matrices."""

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_matrix

from parks.linalg.operators import Pencil
from parks.parallel import petsc
from parks.physics.potential import Potential
from parks.scf.eigenproblem import PencilProblem


class TrappedGas(PencilProblem):
    """-u''/2 + x^2 u / 2 + coupling * rho u = e u on [-8, 8], with lumped potentials."""

    comm = MPI.COMM_SELF

    def __init__(self, coupling, nodes=120):
        self.coupling, self.x, self.h = coupling, *np.linspace(-8, 8, nodes, retstep=True)
        beside = np.eye(nodes, k=1) + np.eye(nodes, k=-1)
        self.kinetic = (2 * np.eye(nodes) - beside) / self.h / 2
        self.mass = (4 * np.eye(nodes) + beside) * self.h / 6

    def potential(self, density, tolerance):
        trap, repulsion = self.x**2 / 2, self.coupling * density
        return Potential(trap + repulsion, {"all": self.h * density @ (trap + repulsion / 2)})

    def hamiltonian(self, potential):
        return self.kinetic + self.h * np.diag(potential.values)

    def pencil(self, potential, channel):
        PETSc, _ = petsc.start(MPI.COMM_SELF)
        hamiltonian, mass = (
            PETSc.Mat().createAIJ(m.shape, csr=(m.indptr, m.indices, m.data), comm=MPI.COMM_SELF)
            for m in map(csr_matrix, (self.hamiltonian(potential), self.mass))
        )
        inverse = np.linalg.inv(self.kinetic + 5 * self.mass)
        return Pencil(
            MPI.COMM_SELF, hamiltonian, mass, lambda r, e: r @ inverse, np.ones(len(self.x))
        )

    def density(self, orbitals, occupations, potential):
        return occupations[0] @ orbitals[0] ** 2

    def integral(self, potential, density):
        return self.h * potential.values @ density

    def channel_sum(self, local):
        return local

    def precondition(self, residual, density):
        return residual

    def inner_products(self, changes, change):
        return self.h * np.array(changes) @ change
