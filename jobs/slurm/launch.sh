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

# launch RANKS ARGS... runs Python on so many of the job's tasks, and returns its exit status.
# SIGUSR1 or SIGTERM to the batch script makes parks write a checkpoint and stop.
launch() {
    local ranks=$1
    shift
    case ${PARKS_LAUNCHER:-srun} in
    srun) relaying srun --mpi="${PARKS_PMI:-pmix}" --ntasks="$ranks" "$venv/bin/python" -P "$@" ;;
    mpirun) relaying mpirun -n "$ranks" "$venv/bin/python" -P "$@" ;;
    *) echo "parks: error: PARKS_LAUNCHER is '$PARKS_LAUNCHER'. Use srun or mpirun." >&2 && return 2 ;;
    esac
}

parks() { launch "$1" -m parks "${@:2}"; }

# This job's id. An array's last task has the id of the whole array, so a task is named by its index.
job=$SLURM_JOB_ID
[[ -z ${SLURM_ARRAY_TASK_ID-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

# The option that stops parks in time, less a margin of PARKS_MARGIN seconds; nothing without a limit.
walltime() {
    local end
    end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs="$job" --format=%e) || end=
    if [[ -z $end ]] && end=${SLURM_JOB_END_TIME-} && [[ -z $end ]]; then
        echo "parks: warning: squeue does not tell when this job ends, so only a signal will stop the run." >&2
    fi
    [[ $end =~ ^[0-9]+$ ]] || return 0
    end=$((end - $(date +%s) - ${PARKS_MARGIN:-60}))
    echo "--walltime=$((end > 1 ? end : 1))"
}

# resuming FOLDER ARGS... goes on from FOLDER, and requeues the job if time has run out.
resuming() {
    local folder=$1 status=0
    shift
    parks "$SLURM_NTASKS" "$@" --restart $(walltime) || status=$?
    # The status 3 also stands for a loop that will not converge, which more time cannot mend.
    if ((status == 3)) && grep -qE '"stopped": "(the wall time|SIGUSR1)"' -- "$folder"/result*.json; then
        if ((${SLURM_RESTART_COUNT:-0} < ${PARKS_REQUEUES:-20})); then
            scontrol requeue "$job"
        else
            echo "parks: not requeued again, after ${SLURM_RESTART_COUNT:-0} times. Submit it again to go on." >&2
        fi
    fi
    return $status
}

# Usage: in_parts COMMAND FOLDER FILE [options]. A task of an array solves its own --point, and any
# other job collects them.
in_parts() {
    local point=${SLURM_ARRAY_TASK_ID-}
    if [[ -n $point ]]; then
        resuming "$2/point-$point" "$1" "${@:3}" --output="$2" --point "$point"
    else
        resuming "$2" "$1" "${@:3}" --output="$2"
    fi
}
