"""The thresholds of a molecule's stages and of its search for the lowest state, in hartree."""

# When a stage has converged, as the energy's error for each atom
START_TOLERANCE = 1e-6  # in the start basis, where close states are compared
ROUGH_TOLERANCE = 1e-5  # there, for steps that decide nothing: another spin, or exact exchange
GAPPED_TOLERANCE = 3e-5  # there, if a wide gap leaves no state to compare
GUESS_TOLERANCE = 1e-4  # for the LDA or a smeared state, which only start the next stage
MINIMISER_TOLERANCE = 1e-8  # for direct minimisation: a plateau of the energy falls that little
LOOSE_RESIDUAL = 0.7  # over the precision: the basis errs by more in the eigenvalues

# What is spared at loose precisions
FEW_ATOMS = 8  # beyond, there are fewer quadrature points, and without forces fewer still
THRIFTY_PRECISION = 1e-4  # from which on that holds
MANY_ATOMS = 100  # beyond, a neutral closed shell keeps only the empty orbitals near its gap
TABULATED_PRECISION = 1e-5  # from which on the final energy's functional may come from a table

# What exact exchange may leave out, over what it may in a large molecule's final energy
EXCHANGE_IN_THE_LOOP = 3.0  # that enters the energy only squared
EXCHANGE_AT_THE_START = 10.0
EXCHANGE_OF_FEW_ATOMS = 0.03  # that costs little, and keeps the energy smooth in the positions
EXCHANGE_ROUNDING = 1e-6  # times Z^(5/3): the least allowed error for single precision

# When a stage is given up
SMALL = 12  # atoms; beyond, the residuals below grow like the root of their number
HOPELESS = 0.05  # a first stage that stalls above this residual ends the run
TRADING_RESIDUAL = 0.02  # orbitals that trade places keep the residual above this
TRADING_STEPS = 5  # without progress at such a residual, after which the occupations are relaxed
CREEPING_STEPS = 8  # of integer occupations without progress, after which they are minimised
TRIAL_STEPS = 40  # of a trial state; one that needs more is compared as it is
MINIMISER_STEPS = 120  # of direct minimisation, which relaxes the density between its own steps
MOST_REFINEMENTS = 3  # of the basis, after which the precision counts as out of reach

# From one stage or geometry to the next
STAGE_RESIDUAL = 0.03  # about how far the last stage's orbitals are from the next one's
LENT_STEPS = 5  # of DIIS, which spare the next loop from learning the density's response again
STAGE_WINDOW = 0.03  # empty orbitals this near the HOMO go on, since they may yet fill
SHALLOW = -0.03  # the energy of the empty orbital that the box is made to hold
DRIFT = 0.05  # bohr that a nucleus may move before close states are searched again
FOLLOWED = 0.25  # bohr that the final basis follows a nucleus, with the same patches and sizes
GAP_PER_STRETCH = 0.35  # by which a gap closes at most, for each bohr that a bond changes
GAP_PER_HOMO = 3.0  # likewise, over the change of the HOMO energy
EXTRAPOLATED = 3  # geometries from which the next one starts
NOISE_AS_SHIFT = 3e-4  # bohr; a converged state errs about as if its nuclei were that far off
STEPS_TO_MOVE_ON = 15.0  # the time of the next stage's set-up and first step, in steps of this one
STEPS_TO_EVALUATE = 6.0  # the time of the error estimate, in steps of the final stage

# Open d shells, and rotations that cost nothing
SMEARING = 0.015  # with less, the orbitals of a d shell trade places for many steps
D_SHELL_REACH = 0.35  # of the mixer's first step; a d shell answers a change eightfold
LIGHT_REACH = 2.0  # likewise, for a larger molecule of light atoms, whose orbitals keep their order
LOCAL_MOMENT = 0.4  # Bohr magnetons; an atom with less only follows its neighbours
START_SLACK = 3e-4  # the orbital gradient that the start basis's mesh gives a free rotation
SLACK = 0.3  # that gradient in the final basis, over the precision
D_SHELL_PRECISION = 1e-4  # a looser slack would hide a rotation that gains a millihartree

# Which states are tried
WINDOW = 0.02  # orbitals this near the gap's other side may trade places
WIDE_WINDOW = 0.04  # the window with exact exchange or a d shell, which reorder orbitals further
BOX_STATE = 0.01  # an empty orbital this far above zero and the HOMO belongs to the box
FLIP_DOWN = 0.06  # with a smaller gap from spin up to spin down, less spin is tried
FLIP_IN_D_SHELLS = 0.12  # with a d shell and a smaller gap, both more and less spin are tried
FLIP_UP = 0.25  # no exchange repays a spin flip across a wider gap
NEARLY = 0.04  # a d shell's spin is changed further while that costs less
MOST_ACTIVE = 7  # orbitals whose fillings are counted through: an f shell
MOST_SCREENED = 48  # fillings whose energy is found with frozen orbitals, which is cheap
MOST_FILLINGS = 6  # fillings that get an SCF loop, which is dear
RUNNER_UP = 0.01  # above the best frozen filling of the same shells; relaxing may gain as much
COPY = 1e-5  # frozen energies this near belong to one state
ROTATED_COPY = 3e-4  # the mesh tells a linear molecule's state from its rotated copy by this much
MINIMISATIONS = 3  # of the frozen energy, from random rotations, since it has several minima
KICK = 0.3  # radians of all random rotations together, enough to leave a saddle point
SMALL_KICK = 0.1  # radians of each one between degenerate orbitals

# Broken spin symmetry
WIDE_GAP = 0.16  # beyond it no spin state of an LDA or a GGA competes
FRONTIER = 6  # orbitals on each side of the gap, which carry the softest spin mode
KERNEL_SAFETY = 1.3  # on the spin kernel, for the orbitals that are left out
SOFT = 0.02  # a spin mode below this may be unstable once all orbitals relax
TWIST = 0.7  # radians along it; pi / 4 would put a stretched bond's electrons on one atom each
POLARISED = 0.1  # electrons of |rho_up - rho_down|; with fewer, the spins have merged again

# How trial states are compared
TRIAL_RESIDUAL = 0.05  # about how far a trial starts from self-consistency
TELLING_RESIDUAL = 0.12  # above it, a trial's energy tells nothing
UNSETTLED = 3e-3  # a minimisation that ends above this residual has shown nothing
BEATEN = 2e-3  # above the best state, at which a trial needs no more steps
SAME = 5e-5  # for one atom; energies of the start basis this near are not told apart
