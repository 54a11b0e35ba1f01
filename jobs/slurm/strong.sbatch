#!/usr/bin/env bash
# Strong scaling, from one rank to all of the job's: sbatch strong.sbatch FOLDER FILE [options].
# See launch.sh for the settings, and docs/methods/scaling.md for what is measured.
#SBATCH --job-name=parks-strong
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=08:00:00
source "${PARKS:?set it to the checkout of parks}/jobs/slurm/launch.sh"

"$PARKS/scripts/scaling" strong "$1" --ranks "$SLURM_NTASKS" --cores "$SLURM_NTASKS" \
    --launcher "${PARKS_LAUNCHER:-srun}" -- "${@:2}"
