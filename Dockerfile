# docker build -t pf-fem .
# docker run --rm -u "$(id -u):$(id -g)" -v "$PWD:/work" pf-fem run case.toml -n 2
ARG BASE=debian:13.1-slim
FROM ${BASE}

# A file takes room unless the step that installs it removes it too. Forms are compiled to plain
# shared libraries, so the compiler needs no sanitizers, link-time optimiser or static Python.
COPY scripts/system-packages.txt /tmp/
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates python3.13-dev python3.13-venv \
        $(sed 's/#.*//' /tmp/system-packages.txt | cut -d' ' -f1) \
    && find /usr/lib /usr/libexec /usr/bin \( -name 'lib*san.*' \
        -o -name lto1 -o -name '*lto-dump*' -o -name 'libpython*.a' \) -delete \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb /tmp/*

# The pins are constraints, so the test tools among them stay out. The libraries' own tests, their
# symbols for debuggers, Gmsh's examples and VTK's accelerators are of no use to a run.
COPY . /tmp/source
RUN python3.13 -m venv /opt/pf-fem \
    && /opt/pf-fem/bin/pip install --no-cache-dir --constraint /tmp/source/requirements.txt \
        /tmp/source \
    && cd /opt/pf-fem/lib/python3.13/site-packages \
    && find matplotlib numba numpy pandas scipy xarray -type d -name tests -prune \
        -exec rm -rf {} + \
    && rm -rf vtkmodules/*viskores* vtkmodules/*AcceleratorsVTKm* \
        /opt/pf-fem/share/doc/gmsh/examples /opt/pf-fem/share/doc/gmsh/tutorials /tmp/source \
    && sed -i /AcceleratorsVTKm/d vtk.py vtkmodules/__init__.py vtkmodules/all.py \
    && find llvmlite petsc4py slepc4py vtkmodules -name '*.so' -exec strip --strip-unneeded {} + \
    && /opt/pf-fem/bin/python -m compileall -q vtk.py vtkmodules

# Any user id must work, since that is how a mounted folder stays writable: hence an open home.
RUN useradd --create-home --uid 1000 permafrost \
    && install --directory --owner permafrost /work
USER permafrost
ENV PATH=/opt/pf-fem/bin:$PATH HOME=/home/permafrost

# Compile the kernels now, or every container would.
RUN cd /tmp && pf-fem init embankment warm-up \
    && pf-fem run warm-up/case.toml --output warm-up/out --set "time.end=30 d" \
    && pf-fem init column warm-up/site \
    && pf-fem run warm-up/site/case.toml --output warm-up/site/out \
    && rm -rf warm-up && chmod -R a+rwX "$HOME"

WORKDIR /work
ENTRYPOINT ["pf-fem"]
CMD ["--help"]
