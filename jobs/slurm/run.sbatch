#!/usr/bin/env bash
# One run: sbatch run.sbatch COMMAND FILE [options]. See launch.sh for the settings.
#SBATCH --job-name=parks
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
source "${PARKS:?set it to the checkout of parks}/jobs/slurm/launch.sh"

parks "$SLURM_NTASKS" "$@" $(walltime)
