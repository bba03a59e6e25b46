# From the project's root:
#   docker build -f infra/Dockerfile -t hyperlens:cuda .
#   docker build -f infra/Dockerfile -t hyperlens:cpu --build-arg TORCH_INDEX=URL .
# PyPI's torch brings its own CUDA libraries, so a GPU host needs only NVIDIA's driver and
# container toolkit. For a far smaller image, TORCH_INDEX names PyTorch's index of CPU builds.
FROM python:3.11-slim-bookworm

# KubeRay's health checks call wget, and Ray's cluster launcher rsync. LightGBM needs OpenMP.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 rsync wget \
    && rm -rf /var/lib/apt/lists/*

ARG TORCH_INDEX=""
WORKDIR /src
COPY constraints.txt .
RUN pip install --no-cache-dir --constraint constraints.txt ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} torch
COPY . .
# XGBoost's NCCL package overwrites the library of torch's, so that one is installed again.
# hadolint ignore=DL3013,DL4006
RUN nccl="$(pip freeze | sed -n '/^nvidia-nccl-/p')" \
    && pip install --no-cache-dir --constraint constraints.txt ".[lightgbm]" psycopg2-binary \
    && if [ -n "$nccl" ]; then pip install --no-cache-dir --force-reinstall --no-deps "$nccl"; fi \
    && install infra/entrypoint.sh /usr/local/bin/private-ray \
    && useradd --create-home --uid 1000 hyperlens \
    && install --directory --owner hyperlens /work /runs /artifacts

USER 1000
WORKDIR /work
# For launchers that replace the entrypoint; infra/entrypoint.sh says why.
RUN echo '{}' >/home/hyperlens/ray_bootstrap_config.yaml
ENV HOME=/home/hyperlens RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true
ENTRYPOINT ["private-ray"]
CMD ["hyperlens", "--help"]
