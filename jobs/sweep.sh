#!/bin/bash
# One run for each value of a key, as a job array, into OUT/KEY=VALUE. Submit it again to resume them all.
#     sbatch --array=0-2 jobs/sweep.sh CASE OUT dewetting.contact_angle 60 90 120
# Then `hpcch sweep OUT` collects the runs into a table and plots.

# ---- Site settings ----
#SBATCH --job-name=hpcch-sweep
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
##SBATCH --partition=NAME
##SBATCH --account=NAME
# module load python openmpi fftw     # the modules that hpcch was installed with
VENV=${HPCCH_VENV:-$HOME/hpcch/.venv} # where it was installed; if this is missing, hpcch comes from PATH
# ---- End of site settings ----

set -euo pipefail
PATH=$VENV/bin:$PATH
case_file=${1:?give the case file} out=${2:?give a folder for the runs} key=${3:?give the key to vary}
values=("${@:4}")

last=$((${#values[@]} - 1))
if ((last < 0 || ${SLURM_ARRAY_TASK_ID:--1} < 0 || SLURM_ARRAY_TASK_ID > last)); then
    echo "List the values after the key, and submit with one task for each: --array=0-$((last < 0 ? 0 : last))" >&2
    exit 2
fi
if ((SLURM_ARRAY_TASK_COUNT <= last)); then
    echo "Note: this array runs only $SLURM_ARRAY_TASK_COUNT of the ${#values[@]} values; --array=0-$last runs all." >&2
fi
setting=$key=${values[SLURM_ARRAY_TASK_ID]}

# A value may be a path, whose slashes must not make subfolders.
srun --kill-on-bad-exit --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    hpcch run "$case_file" --out "$out/${setting//\//_}" --resume --set "$setting"
