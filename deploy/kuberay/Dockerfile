# Build from the repository's root:
#   docker build -f deploy/kuberay/Dockerfile -t multic .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY multic /src/multic
COPY tracking /src/tracking
COPY cluster /src/cluster
COPY sweeps /src/sweeps
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src && rm -rf /src

RUN useradd --create-home --uid 1000 multic
USER 1000
WORKDIR /home/multic

# Every pod runs this image, so there is no code to ship.
ENV MULTIC_SAME_INSTALLATION=1 \
    PYTHONUNBUFFERED=1 \
    RAY_USAGE_STATS_ENABLED=0
