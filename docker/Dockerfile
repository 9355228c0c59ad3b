# From the top of the checkout: docker build -t qgfem -f docker/Dockerfile .
ARG BASE=debian:trixie-slim
FROM ${BASE}

# The system's Python only starts the set-up. The libraries are for PyVista's pictures.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates make python3-venv libegl1 libgl1 libgl1-mesa-dri \
    && rm -rf /var/lib/apt/lists/*

# Behind a proxy with its own certificates: the path, during the build, of their bundle.
ARG PIP_CERT
COPY . /opt/qgfem
RUN if [ -n "$PIP_CERT" ]; then export SSL_CERT_FILE="$PIP_CERT"; else unset PIP_CERT; fi \
    && export XDG_CACHE_HOME=/tmp/downloads \
    && make -C /opt/qgfem env \
    && rm -rf /tmp/downloads

# Open to all, so that `docker run --user` can be the owner of the host's folder.
RUN useradd --uid 1000 --create-home qgfem \
    && cp -r /opt/qgfem/demos /home/qgfem/demos \
    && chmod -R a+rwX /home/qgfem
USER qgfem
ENV HOME=/home/qgfem PATH=/opt/qgfem/.venv/bin:$PATH
WORKDIR /home/qgfem
EXPOSE 8888
CMD ["jupyter", "lab", "--no-browser", "--ip=0.0.0.0", "demos"]
