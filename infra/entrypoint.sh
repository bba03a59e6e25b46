#!/bin/sh
# Runs a command so that any Ray it starts requires a token and calls nobody.
set -eu

: "${RAY_AUTH_TOKEN:?set it to a secret that all nodes share, such as: openssl rand -hex 32}"
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true

# Without this file Ray asks cloud metadata addresses who it is, even with statistics off.
# hyperlens sees to that itself, and needs the real home for ~ in paths and for credentials.
if [ "$(basename -- "${1-}")" != hyperlens ] && [ ! -e "$HOME/ray_bootstrap_config.yaml" ]; then
  export PYTHONUSERBASE="${PYTHONUSERBASE:-$HOME/.local}" XDG_CACHE_HOME="${XDG_CACHE_HOME:-$HOME/.cache}"
  HOME=$(mktemp -d)
  export HOME
  echo '{}' >"$HOME/ray_bootstrap_config.yaml"
fi
# A node gives its agents 15 s to start, which is too short to read them from a cold network disk.
if [ "${1-} ${2-}" = "ray start" ]; then
  python3 -c 'import ray.dashboard.agent, ray.dashboard.modules.reporter.reporter_agent' 2>/dev/null || true
fi
exec "$@"
