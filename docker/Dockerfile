# From the top of the checkout: docker build -t qgfem -f docker/Dockerfile .
ARG BASE=debian:trixie-slim
FROM ${BASE}

# The compiler stays, as forms are compiled at run time. The libraries are for gmsh and PyVista.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev make python3-dev python3-venv \
        libegl1 libgl1 libgl1-mesa-dri libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1 \
    && rm -rf /var/lib/apt/lists/*

# Behind a proxy with its own certificates: the path, during the build, of their bundle.
ARG PIP_CERT
COPY . /opt/qgfem
RUN if [ -n "$PIP_CERT" ]; then export SSL_CERT_FILE="$PIP_CERT"; else unset PIP_CERT; fi \
    && UV_NO_CACHE=1 PIP_NO_CACHE_DIR=1 make -C /opt/qgfem env \
    && /opt/qgfem/.venv/bin/python -m compileall -q /opt/qgfem/qgfem /opt/qgfem/forms /opt/qgfem/meshes

# Open to all, so that `docker run --user` can be the owner of the host's folder.
RUN useradd --uid 1000 --create-home qgfem \
    && cp -r /opt/qgfem/demos /home/qgfem/demos \
    && chmod -R a+rwX /home/qgfem
USER qgfem
ENV HOME=/home/qgfem PATH=/opt/qgfem/.venv/bin:$PATH
WORKDIR /home/qgfem
EXPOSE 8888
CMD ["jupyter", "lab", "--no-browser", "--ip=0.0.0.0", "demos"]
