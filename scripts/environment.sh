# Sourced by the other scripts: sets the machine up if need be, and enters the environment.
# Set `extras=dev` beforehand to have the test tools too.

root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
venv=${PARKS_VENV:-$root/.venv}

# Changes when the checkout moves, or when what it needs does.
fingerprint() { { echo "$root"; cat "$root/pyproject.toml" "$root/scripts/setup"; } | cksum; }

has_packages() {
    [[ -x $venv/bin/python && $(cat "$venv/ready-${extras:-run}" 2>/dev/null) == "$(fingerprint)" ]]
}

kernels_fingerprint() { cat "$root"/parks/compiled/*.[ch] | cksum; }

is_set_up() { has_packages && [[ $(cat "$venv/compiled" 2>/dev/null) == "$(kernels_fingerprint)" ]]; }

# Defaults for Open MPI 4 and 5, as variables, which other MPIs ignore. The user's own win.
configure_mpi() {
    if ((EUID == 0)); then
        export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    fi
    export OMPI_MCA_rmaps_base_oversubscribe=${OMPI_MCA_rmaps_base_oversubscribe-1}
    export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy-:oversubscribe}
    # parks explains its own failures; the launcher's banner would bury the message.
    # Open MPI 5 has no such switch.
    export OMPI_MCA_orte_execute_quiet=${OMPI_MCA_orte_execute_quiet-1}
    if [[ -z ${SLURM_JOB_ID-}${PBS_JOBID-}${LSB_JOBID-} ]]; then
        # On one machine: do not probe networks, and do not pin two jobs to one core.
        export OMPI_MCA_pml=${OMPI_MCA_pml-ob1} OMPI_MCA_btl=${OMPI_MCA_btl-self,vader}
        export OMPI_MCA_hwloc_base_binding_policy=${OMPI_MCA_hwloc_base_binding_policy-none}
        export PRTE_MCA_hwloc_default_binding_policy=${PRTE_MCA_hwloc_default_binding_policy-none}
    fi
}

enter_environment() {
    is_set_up || "$root/scripts/setup" "${extras:-run}" >&2 </dev/null || exit 1
    export PATH=$venv/bin:$PATH
    configure_mpi
}

# The same, with the packages in this folder on Python's path.
enter_tools() {
    enter_environment
    export PYTHONPATH=$root/scripts${PYTHONPATH:+:$PYTHONPATH}
}

# Runs a launcher, and returns its status. mpirun and srun answer SIGTERM by killing the ranks, but
# pass SIGUSR1 on, which lets them write a checkpoint. So the launcher is shielded from the one and
# sent the other. It dies if this script does.
relaying() {
    local shield=(setpriv --pdeathsig KILL env --block-signal=TERM) launcher status
    "${shield[@]}" true 2>/dev/null || shield=()
    "${shield[@]}" "$@" </dev/null &
    launcher=$!
    trap "kill -USR1 $launcher 2>/dev/null || true" TERM USR1
    trap "kill -INT $launcher 2>/dev/null || true" INT HUP
    # A trapped signal also ends a wait.
    until wait $launcher && status=0 || status=$?; ((status <= 128)) || ! kill -0 $launcher 2>/dev/null; do :; done
    trap - TERM USR1 INT HUP
    return $status
}

physical_cores() {
    local cores allowed
    cores=$(lscpu -p=core,socket 2>/dev/null | grep -v '^#' | sort -u | wc -l)
    allowed=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc)
    echo $((cores > 0 && cores < allowed ? cores : allowed))
}
