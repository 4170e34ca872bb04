#!/bin/bash
# A run that saves itself before each time limit and queues again, until it is finished.
# It also resumes after pre-emption. scancel ends the chain.
#     sbatch jobs/requeue.sh CASE OUT [options of hpcch run]

# ---- Site settings ----
#SBATCH --job-name=hpcch
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
##SBATCH --partition=NAME
##SBATCH --account=NAME
#SBATCH --requeue
#SBATCH --open-mode=append
# hpcch reads the time limit and stops by itself. The signal is a second line of defence.
#SBATCH --signal=USR1@30
# module load python openmpi fftw     # the modules that hpcch was installed with
VENV=${HPCCH_VENV:-$HOME/hpcch/.venv} # where it was installed; if this is missing, hpcch comes from PATH
MOST_RESTARTS=100
# ---- End of site settings ----

set -euo pipefail
PATH=$VENV/bin:$PATH
case_file=${1:?give the case file} out=${2:?give the run folder}

status=0
srun --kill-on-bad-exit --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    hpcch run "$case_file" --out "$out" --resume "${@:3}" || status=$?

# Once one rank has exited with 75, srun may kill the slower ones and report that instead.
if ((status > 128)) && [[ $(tail -n 1 "$out/log.txt") == *"Stopped by"* ]]; then
    status=75
fi
# 75 means stopped early and resumable. A failure would only fail again.
if ((status == 75)); then
    if ((${SLURM_RESTART_COUNT:-0} < MOST_RESTARTS)); then
        echo "Not finished yet: queueing job $SLURM_JOB_ID again."
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "Not finished after $MOST_RESTARTS restarts. Submit the job again to go on." >&2
    fi
fi
exit "$status"
