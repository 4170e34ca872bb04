#!/bin/bash
# One rank on each core. Submit it again to resume.
#     sbatch jobs/mpi.sh CASE OUT [options of hpcch run]

# ---- Site settings ----
#SBATCH --job-name=hpcch
#SBATCH --ntasks=32
#SBATCH --time=12:00:00
##SBATCH --partition=NAME
##SBATCH --account=NAME
# module load python openmpi fftw     # the modules that hpcch was installed with
VENV=${HPCCH_VENV:-$HOME/hpcch/.venv} # where it was installed; if this is missing, hpcch comes from PATH
# ---- End of site settings ----

set -euo pipefail
PATH=$VENV/bin:$PATH
case_file=${1:?give the case file} out=${2:?give the run folder}

srun --kill-on-bad-exit hpcch run "$case_file" --out "$out" --resume --threads 1 "${@:3}"
