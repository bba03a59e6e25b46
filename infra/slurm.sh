#!/usr/bin/env bash
# From the project's root, with hyperlens on the PATH:  sbatch infra/slurm.sh STUDY [FLAG...]
# A job that is pre-empted is queued again, and resumes from its study folder.
#SBATCH --job-name=hyperlens
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --requeue
#SBATCH --time=24:00:00
set -euo pipefail

private=${SLURM_SUBMIT_DIR:?run this with sbatch}/infra/entrypoint.sh
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))
head=$(getent ahostsv4 "${nodes[0]}" | awk 'NR == 1 {print $1}')
trap 'jobs -p | xargs -r kill 2>/dev/null || true' EXIT

# This script runs on the first node, which is the head and the only one that needs the study's files.
"$private" ray start --block --head --node-ip-address "$head" --port "$port" --include-dashboard=false &
until timeout 30 "$private" ray status --address "$head:$port" >/dev/null 2>&1; do
  kill -0 $!  # Give up if the head has died.
  sleep 2
done
for node in "${nodes[@]:1}"; do
  srun --nodes=1 --ntasks=1 --nodelist="$node" "$private" ray start --block --address "$head:$port" &
done
"$private" hyperlens run "$@" --address "$head:$port"
