"""The thresholds of a crystal's loops and searches. Energies are in hartree."""

import numpy as np
from ase.units import Hartree

# When the SCF loop has converged, as the energy's error for each atom
COARSE_TOLERANCE = 1e-6  # on the coarse mesh, which only gives the final one its density
TOLERANCE = 1e-9  # on the final mesh; eigenvalues and forces err like its root
ENERGY_TOLERANCE = 5e-9  # where only the energy is wanted
EOS_TOLERANCE = 1e-7  # for a volume of an equation of state whose precision follows its stiffness
POLISHED = 1e-11  # the tightest, which rounding still allows
MOST_POLISHED = 32  # atoms; a larger cell is polished only at a precision beyond the next
TABULATED = 1e-4  # the tightest precision at which a table of the functional gives the potential
EMPTY = 1e-9  # the most that the highest band may be filled, or else bands are added

# Where it starts
COARSE_SPACING = 0.3  # 1/angstrom, of a cheap mesh whose density is nearly the final one
FIRST_SPACING = 0.35  # 1/angstrom, of the mesh in whose potential the final one is chosen
FAR = 0.1  # the residual to expect of the superposed atoms
NEAR = 5e-3  # the residual to expect of another solution
VERY_NEAR = 4e-4  # the residual to expect between several solutions
FARTHEST = 1.0  # bohr that an atom may have moved; beyond, the free atoms are the better start
MOST_STRAIN = 0.12  # of the cell, beyond which the free atoms are the better start too
STEPS_TO_MOVE_ON = 4.0  # the time of a set-up and a step, or of the estimate, in steps

# The choice of the k mesh
TYPICAL_SPACING = 0.2  # 1/angstrom, to plan with before a mesh is chosen
WIDEST_SPACING = 0.8  # 1/angstrom, of the first mesh that the precision tries
FINER = 2 ** (1 / 3)  # each next mesh has twice the points
LARGEST_MESH = 300_000  # points; the meshes that it is set beside have up to 8 times more
MESH_SHARES = (0.15, 0.5)  # of the precision, the least and the most, as the basis leaves room
BASIS_SHARE = 1 - MESH_SHARES[0]  # of the precision, until the mesh is chosen
LEAST_BASIS_ERROR = 0.05  # of the precision, kept for the basis whatever its estimate
DIRECT_GAP = 0.03  # with a wider direct gap, the mesh's error falls exponentially
INDIRECT_GAP = 0.003  # with a wider indirect gap, it falls steadily
REMAINDER = 1.2  # on an insulator's error, for what the next mesh has left
FOR_FORCES = 0.1  # of the energy's share, since a metal's error ripples as the atoms move
MOST_FOR_FORCES = 6  # times the points that the energy needs, which bounds the cost of forces
VACUUM_SPACING = 0.3  # 1/angstrom; a coarse mesh shows the overlap across a vacuum as well

# The precision loop
REFINEMENTS = 3  # of the basis, after which the precision counts as out of reach
AIM = 0.4  # of the allowed error, so that one refinement is mostly enough
LEAST_FACTOR = 0.03  # on the precision in one refinement, since the estimate is rough that far off
TIGHTEST = 1e-8  # the precision beyond which a richer basis gains nothing

# The precision of an equation of state
EOS_AIM = np.array([1.5e-3, 0.03])  # relative errors of V0 and B0, each worth 0.15 in nu
EOS_BASIS_SHARE = 2 / 3  # of that aim, the most for the basis
EOS_MESH_SHARE = np.array([0.5, 1.0])  # the most for the mesh, whose estimate has less to spare
EOS_LEAST_SHARE = 1 / 3  # the least for either
EOS_REFINEMENTS = 2  # of the precision, each of which solves three volumes again
EOS_TIGHTEST = 1e-6  # the precision that even the softest crystal gets at most, for its cost

# The search for a magnetic order
STONER_FOR_D = 0.1  # a d or f shell may order at a wave vector that Stoner's product misses
STONER = 0.6  # s and p electrons order only if the product is near 1
UNSTABLE = 1.2  # a product beyond what its own error may give a state that is stable
TRIAL_SPACING = 0.25  # 1/angstrom for one atom, which Cr's order needs
SMALL_CELL = 8  # atoms, up to which that spacing widens
TRIAL_PRECISION = 1e-3  # the error of the basis cancels between orders
TRIAL_SMEARING = 0.00225  # the least, since a coarse mesh needs some
TRIAL_TOLERANCE = 5e-7  # for each atom; orders may differ by only some 1e-5
TRIAL_STEPS = 40  # a trial that needs more is compared as it is
SITE_STATES = 1.5  # per hartree at the Fermi level, from which an atom starts with a moment
SITE_SHARE = 0.3  # of any atom's most states, from which another starts with one too
SP_MOMENT = 1.0  # Bohr magnetons, from which an atom with no d or f shell starts
NO_MOMENT = 0.05  # Bohr magnetons; less is what a loose SCF loop has left of its start
LOCAL_MOMENT = 0.3  # Bohr magnetons; an atom with less only follows its neighbours

# The search for the occupation matrices of a Hubbard term
FOR_FILLINGS = 2.0  # times the orders' spacing, since these states have gaps and differ by more
MOST_FILLINGS = 4  # that are tried for a shell
FILLING_WINDOW = 0.35  # electrons; orbitals that hold so much less without the term lie too high
OTHER_FILLING = 0.4  # electrons in some orbital, by which a start must differ from the first state

# The search for the band edges
EDGE_STARTS = 3  # k-points for each edge, since a band may have several valleys
EDGE_WINDOW = 0.02  # a valley this near the best on the mesh may yet be the edge
FIRST_EDGE_STEP = 0.2  # 1/bohr, at most, so that no valley is stepped over
LAST_EDGE_STEP = 0.04  # 1/bohr, within which a band is a parabola
EDGE_TOLERANCE = 3e-5  # that may be left of an edge: under a millielectronvolt
OF_THE_GAP = 1e-3  # that may be left, so that a small gap keeps three digits
TOUCHING = 1e-6  # edges this near have closed the gap
EDGE_ROUNDS = 30  # after which the search is reported as incomplete
EDGE_BUDGET = 5  # SCF steps that the search may cost
CHEAP = 1e10  # in units of a real pencil's order cubed: a few seconds, which it may always cost
LEAST_EDGE_BUDGET = 8  # k-points, for those of high symmetry

# Whether spin-orbit coupling matters
COUPLING_MATTERS = 0.05 / Hartree  # the shift of a band edge from which it is included: 0.05 eV
NEAR_FERMI_LEVEL = 0.02  # a metal's bands within this stand for its edges
FERMI_SAMPLES = 12  # k-points at which those are tried, which bounds the cost
