FROM python:3.11-slim-bookworm AS base
# A generic CPU target lets the kernels compiled here load on any machine of this architecture.
ENV PATH=/opt/aftercast/venv/bin:$PATH \
    NUMBA_CACHE_DIR=/opt/aftercast/kernels \
    NUMBA_CPU_NAME=generic \
    PYTHONUNBUFFERED=1

FROM base AS build
WORKDIR /opt/source
COPY pyproject.toml constraints.txt README.md ./
COPY worker ./worker
RUN python -m venv /opt/aftercast/venv \
    && /opt/aftercast/venv/bin/pip install --no-cache-dir --constraint constraints.txt . \
    && /opt/aftercast/venv/bin/python -m aftercast.precompile

FROM base
RUN useradd --uid 10001 --user-group --home-dir /data --create-home aftercast
COPY --from=build /opt/aftercast/venv /opt/aftercast/venv
# numba reads a cache only from a directory that it can write to.
COPY --from=build --chown=10001:10001 /opt/aftercast/kernels /opt/aftercast/kernels
ENV AFTERCAST_HTTP=0.0.0.0:9464
USER 10001:10001
WORKDIR /data
EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['AFTERCAST_HTTP'].rpartition(':')[2]), timeout=4); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["aftercast"]
CMD ["run"]
