#!/usr/bin/env bash
# Starts Ray on the allocation and runs one solve on it, with a worker on each node:
#   sbatch cluster/slurm.sh INSTANCE --problem min-cost --checkpoint saved --out result
# The environment that has distflow must be active, and the working folder shared by the nodes.
#SBATCH --job-name=distflow
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=01:00:00
# Five minutes before the limit, the solve saves its checkpoint and writes its best result.
#SBATCH --signal=B:TERM@300
#SBATCH --requeue
# The loss of a worker's node does not end the job.
#SBATCH --no-kill
set -euo pipefail

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))
address=${nodes[0]}:$port # This script runs on the first node.
steps=()

# The job's own token, in a file that only its owner can read: command lines are public.
RAY_AUTH_TOKEN_PATH=$(mktemp "$PWD/.ray-token.XXXXXX")
export RAY_AUTH_TOKEN_PATH RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 DISTFLOW_START_SECONDS=300
unset RAY_AUTH_TOKEN
trap 'kill "${steps[@]}" 2>/dev/null || true; rm -f "$RAY_AUTH_TOKEN_PATH"' EXIT
od -An -N32 -tx1 /dev/urandom | tr -d ' \n' >"$RAY_AUTH_TOKEN_PATH"

start_ray() {
  srun --nodes=1 --ntasks=1 --nodelist="$1" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    ray start --block --num-cpus="$SLURM_CPUS_PER_TASK" --object-store-memory=200000000 "${@:2}" &
  steps+=($!)
}

start_ray "${nodes[0]}" --head --port="$port" --include-dashboard=false
for _ in {1..120}; do
  if (: <>"/dev/tcp/${nodes[0]}/$port") 2>/dev/null; then break; fi
  sleep 1
done
for node in "${nodes[@]:1}"; do
  start_ray "$node" --address="$address"
done

distflow solve --address "$address" --workers "${#nodes[@]}" --threads "$SLURM_CPUS_PER_TASK" "$@" &
solve=$!
trap 'kill -TERM "$solve"; signalled=1' TERM
while :; do # A signal ends `wait` early.
  signalled=0 status=0
  wait "$solve" || status=$?
  ((signalled)) || exit "$status"
done
