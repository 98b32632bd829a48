# One image for every Ray node and for the command. From the repository's root:
#   docker build --file deploy/Dockerfile --tag d2dcache:0.2.0 .

FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
# ray[default] adds the job server and the HTTP endpoint that KubeRay probes.
RUN python -m venv /opt/d2dcache \
    && /opt/d2dcache/bin/pip install --no-cache-dir --constraint constraints.txt . "ray[default]"

FROM python:3.11-slim
RUN useradd --create-home --uid 1000 d2dcache \
    && install --directory --owner d2dcache /results \
    # With this file, Ray does not ask cloud metadata services where it runs.
    && echo '{}' > /home/d2dcache/ray_bootstrap_config.yaml \
    # Links, unlike a longer PATH, also hold in a login shell, which KubeRay can be set to use.
    && ln -s /opt/d2dcache/bin/ray /opt/d2dcache/bin/d2dcache /usr/local/bin/
COPY --from=build /opt/d2dcache /opt/d2dcache
# Even with usage statistics off, `ray start` reports that they are off, unless it has no URL.
ENV RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=none \
    OMP_NUM_THREADS=1
USER 1000
WORKDIR /results
CMD ["d2dcache", "--help"]
