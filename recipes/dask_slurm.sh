#!/bin/bash
#SBATCH --job-name=featrec
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=6G
#SBATCH --time=02:00:00
# sbatch dask_slurm.sh SCAN OUTPUT [flags of featrec recon]
# If the time runs out, submit it again with --resume. All nodes must see this folder and the scan.
set -euo pipefail
scan=$1 output=$2
shift 2

# Dask lets anyone who can reach its port run code: use a host name on the cluster's own network.
host=${DASK_HOST:-$(hostname)}
contact=$PWD/dask-$SLURM_JOB_ID.json
stop_cluster() {
    local started
    started=$(jobs -p)
    kill $started 2>/dev/null || true
    sleep 2
    kill -9 $started 2>/dev/null || true  # a worker can hang when its scheduler goes first
    rm -f "$contact"
}
trap stop_cluster EXIT

dask scheduler --host "$host" --port 0 --scheduler-file "$contact" \
    --no-dashboard --dashboard-address "$host:0" &
for _ in $(seq 120); do [ -s "$contact" ] && break; sleep 0.5; done
address=$(python -c 'import json, sys; print(json.load(sys.stdin)["address"])' < "$contact")

srun dask worker "$address" --nthreads 1 --memory-limit 0 --no-dashboard --no-nanny &
featrec recon "$scan" --output "$output" --scheduler "$address" --projector simd "$@"
