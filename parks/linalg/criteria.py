"""The thresholds of the eigensolvers, by solver. Energies are in hartree."""

# Every solver
ORTHONORMAL = 1e-8  # the most that overlaps may drift from the identity before a solve is repeated
DEPENDENT = 1e-11  # a direction with less of its squared length left is rounding, and is dropped

# Band by band, for a crystal
LOOSE = 3e-2  # the residual of a band that only has to stay above the others
ROUNDING = 1e-7  # the least residual that is asked for, since rounding leaves nearly as much
ROUNDS = 60  # Rayleigh-Ritz steps, after which the solver has failed
STEPS = 5  # of LOBPCG in a round; the dear Rayleigh-Ritz step is taken that seldom
PATIENCE = 8  # rounds, after which a slow band must have a close one outside the block
MOST_GUARDS = 4  # vectors that the block then gains, to hold that band
BATCH = 256  # bands that are improved together, which bounds the memory
FOR_EACH_RANK = 8  # bands of a batch, in a team so large that this makes it longer
SINGLE_ROUNDING = 2e-6  # the residual that single precision leaves of a vector of unit length
UNSEEN = 0.1  # of a residual, up to which such rounding may stay; so much enters an eigenvalue
NEGLIGIBLE = 3e-10  # rounding that may always stay
MARGIN = 0.7  # of the tolerance, since the Rayleigh-Ritz step mixes the residuals
LEAST_KEPT = 0.3  # of a band's Ritz vector; several might else fall to one state that all lack

# A molecule's local basis
TINY = 150  # the order up to which LAPACK on one rank is the fastest
ROOM = 5  # an iterative solver needs an order of so many times its block
BLOCK = 32  # the most orbitals for SLEPc's LOBPCG, whose dense work grows as their square
SMALL_CHANGE = 0.1  # of a vector; after less, the next SCF step's Rayleigh-Ritz step will do
CORE = -3.0  # below this eigenvalue e, each patch's own block of H - e preconditions
CHEBYSHEV_STEPS = 4  # of the preconditioner for the valence; an even number keeps it definite
JACOBI_RADIUS = 0.96  # of the iteration that they speed up; smoother errors are damped less
MOST_STEPS = 2000  # of SLEPc's solvers, after which they have failed

# Shift and invert, for a model
KRYLOV_TOLERANCE = 1e-9  # relative; a model's eigenvalues are wanted to nearly all their digits
LEAST_KRYLOV_SPACE = 40  # vectors; with fewer, clustered eigenvalues take many restarts
