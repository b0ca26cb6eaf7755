# docker build -t pf-fem .
# docker run --rm -u "$(id -u):$(id -g)" -v "$PWD:/work" pf-fem run case.toml -n 2
ARG BASE=debian:13.1-slim
FROM ${BASE}

COPY scripts/system-packages.txt /tmp/
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates python3.13-dev python3.13-venv \
        $(sed 's/#.*//' /tmp/system-packages.txt | cut -d' ' -f1) \
    && rm -rf /var/lib/apt/lists/* /tmp/*

# The pins are constraints, so the test tools among them stay out.
COPY . /tmp/source
RUN python3.13 -m venv /opt/pf-fem \
    && /opt/pf-fem/bin/pip install --no-cache-dir --constraint /tmp/source/requirements.txt \
        "/tmp/source[geotiff]" \
    && rm -rf /tmp/source

# Any user id must work, since that is how a mounted folder stays writable: hence an open home.
RUN useradd --create-home --uid 1000 permafrost \
    && install --directory --owner permafrost /work
USER permafrost
ENV PATH=/opt/pf-fem/bin:$PATH HOME=/home/permafrost

# Compile the kernels now, or every container would.
RUN cd /tmp && pf-fem init embankment warm-up \
    && pf-fem run warm-up/case.toml --output warm-up/out --set "time.end=30 d" \
    && rm -rf warm-up && chmod -R a+rwX "$HOME"

WORKDIR /work
ENTRYPOINT ["pf-fem"]
CMD ["--help"]
