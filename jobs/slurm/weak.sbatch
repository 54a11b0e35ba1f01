#!/usr/bin/env bash
# Weak scaling, on water clusters that grow with the ranks: sbatch weak.sbatch FOLDER [options].
# See launch.sh for the settings, and docs/methods/scaling.md for what is measured.
#SBATCH --job-name=parks-weak
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=08:00:00
source "${PARKS:?set it to the checkout of parks}/jobs/slurm/launch.sh"

"$PARKS/scripts/scaling" weak "$1" --ranks "$SLURM_NTASKS" --cores "$SLURM_NTASKS" \
    --launcher "${PARKS_LAUNCHER:-srun}" -- "${@:2}"
