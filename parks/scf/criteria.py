"""The thresholds of every SCF loop, by what they govern. Energies are in hartree."""

# The start from the free atoms
START_RESIDUAL = 0.3  # about how far the atoms are from self-consistency
START_WINDOW = 0.25  # empty orbitals this near the HOMO are kept, since they may yet fill
MOST_EXTRA_SHELLS = 6  # added to the atoms' until an orbital stays empty

# The eigensolver in each step
INNER_ACCURACY = 0.02  # of the least SCF residual so far; a closer solve would not show
EMPTY_ACCURACY = 1e-2  # a residual that places an empty orbital's energy within 1e-4
FIRST_STEPS = 8  # of the eigensolver in the first SCF step, whose orbitals are guesses
LATER_STEPS = 4  # of the eigensolver afterwards, when the potential changes little
RESPONSE = 1.5  # the density's error per unit of the orbitals' residual norm
TURBULENT = 0.05  # above this residual an orbital may rise out of the block that is solved

# Mixing
HISTORY = 8  # steps in DIIS; each holds two densities
DAMPING = 0.75  # of the residual; a full step would overshoot where the response is strong
FIRST_REACH = 0.2  # trust radius in the residual's norm; it moves an eigenvalue by about 0.2
VALENCE_DENSITY = 0.01  # bohr^-3; in the metric, thinner regions all weigh the same

# Ending
STALL_STEPS = 25  # without progress, after which more steps are unlikely to help
DOUBT = 5.0  # an unconverged energy's error over its squared residual, at most

# Occupations
OCCUPIED = 1e-6  # electrons; an orbital with fewer counts as empty
DEGENERATE = 1e-3  # eigenvalues this close count as equal, since the mesh splits them by less
SPLITTING_PER_RESIDUAL = 0.03  # rough orbitals split further, and filling one breaks symmetry
WIDEST_SPLITTING = 1e-2  # a wider splitting is real, however rough the orbitals
ENSEMBLE_ORBITALS = 14  # per channel; the work grows like their number to the fourth power
ENSEMBLE_STEPS = 2000  # of its minimisation, each of which costs little beside an SCF step

# Integer occupations, and their direct minimisation
LEAST_GAP = 0.1  # the level shift; a rotation across a smaller gap is soft
PATIENCE = 3  # steps in which the residual should halve, unless a rotation is free
MOST_SOFT = 16  # orbitals on each side of the gap, which bounds the order of BFGS's Hessian
LEAST_HARD_GAP = 0.02  # bounds the step of a stiff rotation whose gap has since closed
LEAST_CURVATURE = 0.01  # assumed of a rotation at first, if its gap is smaller
FLAT = 1e-8  # damping keeps curvatures positive, but not beyond rounding
LARGEST_ROTATION = 0.25  # radians in a step, within which the energy is nearly quadratic
SETTLED = 0.3  # the gradient is trusted once an SCF step changes it by less than this part
SWING = 0.03  # eigenvalues that move more in a step do not yet tell which rotations are soft
PROGRESS = 1e-6  # a step that gains less does not put off a stall
