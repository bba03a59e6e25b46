# Machines of your own, through Ray's cluster launcher. Fill in the addresses, user and key, install
# hyperlens in ~/hyperlens/.venv on each, and make the token that they will share:
#   mkdir -p ~/.ray && (umask 077 && openssl rand -hex 32 > ~/.ray/auth_token)
#   RAY_USAGE_STATS_ENABLED=0 ray up infra/cluster.yaml
cluster_name: hyperlens

provider:
  type: local
  head_ip: HEAD-ADDRESS
  worker_ips: [WORKER-ADDRESS-1, WORKER-ADDRESS-2]

auth:
  ssh_user: USER
  # The head gets a copy, with which it starts the workers. So make one for this cluster alone.
  ssh_private_key: ~/.ssh/hyperlens

min_workers: 2
max_workers: 2

file_mounts:
  ~/.ray/auth_token: ~/.ray/auth_token

# The launcher writes ~/ray_bootstrap_config.yaml on the head, which keeps Ray from asking cloud
# metadata addresses. Ray Jobs listens on the head's loopback: `ray dashboard` tunnels to it.
head_start_ray_commands:
  - ~/hyperlens/.venv/bin/ray stop
  - >-
    . ~/hyperlens/.venv/bin/activate && RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
    ray start --head --port 6379 --dashboard-host 127.0.0.1
    --autoscaling-config ~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/hyperlens/.venv/bin/ray stop
  - >-
    . ~/hyperlens/.venv/bin/activate && RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
    ray start --address "$RAY_HEAD_IP:6379"
