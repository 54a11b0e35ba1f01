#!/usr/bin/env bash
# A run that requeues itself until it has converged: sbatch chain.sbatch FOLDER COMMAND FILE [options].
# See launch.sh for the settings.
#SBATCH --job-name=parks-chain
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
source "${PARKS:?set it to the checkout of parks}/jobs/slurm/launch.sh"

resuming "$1" "${@:2}" --output="$1"
