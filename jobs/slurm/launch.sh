# Sourced by the batch scripts here. They are submitted from the folder that should get the results:
#
#     export PARKS=/path/to/the/checkout
#     sbatch $PARKS/jobs/slurm/run.sbatch run benzene.xyz --precision 1e-5
#
# Run $PARKS/scripts/setup once beforehand, with your site's modules loaded, and load them again here
# or before sbatch. PARKS_LAUNCHER is srun (the default) or mpirun.

source "$PARKS/scripts/environment.sh"
if ! is_set_up; then
    echo "parks: error: $PARKS is not set up. Run $PARKS/scripts/setup on a login node." >&2
    exit 1
fi
enter_environment
export OMP_NUM_THREADS=1

# parks RANKS ARGS... runs on so many of the job's tasks, and returns the exit status of parks.
# SIGUSR1 or SIGTERM to the batch script makes it write a checkpoint and stop.
parks() {
    local ranks=$1
    shift
    case ${PARKS_LAUNCHER:-srun} in
    srun) relaying srun --mpi="${PARKS_PMI:-pmix}" --ntasks="$ranks" "$venv/bin/python" -P -m parks "$@" ;;
    mpirun) relaying mpirun -n "$ranks" "$venv/bin/python" -P -m parks "$@" ;;
    *) echo "parks: error: PARKS_LAUNCHER is '$PARKS_LAUNCHER'. Use srun or mpirun." >&2 && return 2 ;;
    esac
}

# The option that stops parks in time, less a margin of PARKS_MARGIN seconds; nothing without a limit.
walltime() {
    local end
    end=$(date -d "$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%e | head -n 1)" +%s 2>/dev/null) || return 0
    end=$((end - $(date +%s) - ${PARKS_MARGIN:-60}))
    echo "--walltime=$((end > 1 ? end : 1))"
}

# resuming FOLDER ARGS... goes on from FOLDER, and requeues the job if time has run out.
resuming() {
    local folder=$1 status=0
    shift
    parks "$SLURM_NTASKS" "$@" --restart $(walltime) || status=$?
    # The status 3 also stands for a loop that will not converge, which more time cannot mend.
    if ((status == 3)) && grep -qE '"stopped": "(the wall time|SIGUSR1)"' "$folder"/result*.json; then
        if ((${SLURM_RESTART_COUNT:-0} < ${PARKS_REQUEUES:-20})); then
            scontrol requeue "$SLURM_JOB_ID"
        else
            echo "parks: not requeued again, after ${SLURM_RESTART_COUNT:-0} times. Submit it again to go on." >&2
        fi
    fi
    return $status
}
