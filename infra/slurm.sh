#!/usr/bin/env bash
# From the project's root, with hyperlens on the PATH:  sbatch infra/slurm.sh STUDY [FLAG...]
# A job that is pre-empted is queued again, and resumes from its study folder.
# To go on past the time limit too:  sbatch --signal=B:USR1@120 infra/slurm.sh STUDY [FLAG...]
#SBATCH --job-name=hyperlens
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --time=24:00:00
set -euo pipefail

most_restarts=20  # A task that outlasts the time limit would otherwise start over for ever.
private=${SLURM_SUBMIT_DIR:?run this with sbatch}/infra/entrypoint.sh
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
ray_processes=() driver=""

# A node may have several addresses, and its own name may stand for its loopback.
address_of() {
  local name
  name=$(scontrol --oneliner show node "$1" | sed -n 's/.* NodeAddr=\([^ ]*\).*/\1/p')
  getent ahostsv4 "${name:-$1}" | awk '$1 !~ /^127\./ && !found {print found = $1} END {exit !found}' ||
    { echo "Node $1 has no IPv4 address that other nodes could reach." >&2; return 1; }
}

# The driver goes first, so that it can store what is finished while Ray still runs. If SLURM has
# stopped Ray too, the driver may wait for it in vain. A study folder is safe from a kill.
stop() {
  trap '' TERM USR1
  if [ -n "$driver" ] && kill "$driver" 2>/dev/null; then
    timeout 10 tail --pid="$driver" --follow --sleep-interval=0.2 /dev/null || kill -KILL "$driver" || true
  fi
  [ "${#ray_processes[@]}" = 0 ] || kill "${ray_processes[@]}" 2>/dev/null || true
  wait
  driver="" ray_processes=()
}

requeue() {
  stop
  if [ "${SLURM_RESTART_COUNT:-0}" -lt "$most_restarts" ]; then
    echo "The time limit is near, so the job queues itself again." >&2
    scontrol requeue "$SLURM_JOB_ID"
  else
    echo "The job has started over $most_restarts times, so it is not queued again." >&2
  fi
  exit 1
}

trap stop EXIT
trap 'echo "SLURM has ended the job. Submit it again to resume the study." >&2; exit 143' TERM
trap requeue USR1

await_nodes() {
  until [ "$(timeout 120 "$private" python3 -m hyperlens.engine.batch_node count "$head" 2>/dev/null)" = "$1" ]; do
    for process in "${ray_processes[@]}"; do
      kill -0 "$process" 2>/dev/null || { echo "Ray did not start; it says why above." >&2; exit 1; }
    done
    sleep 2
  done
}

# Ray would count all of a node's CPUs, and not those that the job was given there.
# shellcheck disable=SC2016
start=(sh -c 'exec "$0" python3 -m hyperlens.engine.batch_node start "$@" --num-cpus "$SLURM_CPUS_ON_NODE"' "$private")

# This script runs on the first node, which is the head and the only one that needs the study's files.
address=$(address_of "${nodes[0]}")
port=$((20000 + SLURM_JOB_ID % 10000))
head=$address:$port
"${start[@]}" "$address" --head --port "$port" --include-dashboard=false &
ray_processes+=($!)
await_nodes 1
for node in "${nodes[@]:1}"; do
  address=$(address_of "$node")
  srun --nodes=1 --ntasks=1 --nodelist="$node" "${start[@]}" "$address" --address "$head" &
  ray_processes+=($!)
done
await_nodes "${#nodes[@]}"

# In the background, or bash would keep a signal waiting until the study ends.
"$private" hyperlens run "$@" --address "$head" &
driver=$!
wait "$driver"
