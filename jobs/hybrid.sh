#!/bin/bash
# A few ranks on each node, each with threads. Submit it again to resume.
#     sbatch jobs/hybrid.sh CASE OUT [options of hpcch run]

# ---- Site settings ----
#SBATCH --job-name=hpcch
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
##SBATCH --partition=NAME
##SBATCH --account=NAME
# module load python openmpi fftw     # the modules that hpcch was installed with
VENV=${HPCCH_VENV:-$HOME/hpcch/.venv} # where it was installed; if this is missing, hpcch comes from PATH
# ---- End of site settings ----

set -euo pipefail
PATH=$VENV/bin:$PATH
case_file=${1:?give the case file} out=${2:?give the run folder}

# Some releases of srun do not inherit --cpus-per-task, and some sites set OMP_NUM_THREADS=1 for everyone.
threads=${SLURM_CPUS_PER_TASK:-1}
srun --kill-on-bad-exit --cpus-per-task="$threads" \
    hpcch run "$case_file" --out "$out" --resume --threads "$threads" "${@:3}"
