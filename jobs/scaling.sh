#!/bin/bash
# Runs one case on 1, 2, 4, ... ranks and on all of the job's, and writes the times to OUT/scaling.csv.
# Shorten the case to a few hundred steps.
#     sbatch jobs/scaling.sh CASE OUT --set time.end=1000

# ---- Site settings ----
#SBATCH --job-name=hpcch-scaling
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --exclusive
#SBATCH --time=01:00:00
##SBATCH --partition=NAME
##SBATCH --account=NAME
# module load python openmpi fftw     # the modules that hpcch was installed with
VENV=${HPCCH_VENV:-$HOME/hpcch/.venv} # where it was installed; if this is missing, hpcch comes from PATH
FEWEST_RANKS=1 # raise it if the case does not fit one node
# ---- End of site settings ----

set -euo pipefail
PATH=$VENV/bin:$PATH
case_file=${1:?give the case file} out=${2:?give a folder for the runs}

table=$out/scaling.csv
if [[ -s $table && $(head -n 1 "$table") != ranks,threads,seconds_per_step,speedup,efficiency ]]; then
    echo "$table is in the way, and this script did not make it. Move it, or give another folder." >&2
    exit 2
fi

counts=()
for ((ranks = FEWEST_RANKS; ranks < SLURM_NTASKS; ranks *= 2)); do
    counts+=("$ranks")
done
counts+=("$SLURM_NTASKS")

threads=${SLURM_CPUS_PER_TASK:-1}
for ranks in "${counts[@]}"; do
    nodes=$(((ranks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    srun --kill-on-bad-exit --nodes="$nodes" --ntasks="$ranks" --cpus-per-task="$threads" \
        hpcch run "$case_file" --out "$out/ranks-$ranks" --resume --threads "$threads" \
        --set output.times=1 --set output.picture=false "${@:3}"
done

python3 - "$out" "${counts[@]}" <<'END' | tee "$table"
import json, pathlib, sys

print("ranks,threads,seconds_per_step,speedup,efficiency")
jobs = []
for ranks in sys.argv[2:]:
    starts = json.loads(pathlib.Path(sys.argv[1], f"ranks-{ranks}", "run.json").read_text())["starts"]
    job = max(starts, key=lambda start: start.get("steps", 0))
    jobs.append((job["ranks"], job["threads"], job["run_seconds"] / max(1, job["steps"] - 1)))
for ranks, threads, seconds in jobs:
    speedup = jobs[0][2] / seconds
    print(f"{ranks},{threads},{seconds:.4g},{speedup:.3g},{speedup * jobs[0][0] / ranks:.3g}")
END
