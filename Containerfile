# docker build -f Containerfile -t imsedge .
# See docs/image.md.
ARG BASE=debian:13-slim
FROM ${BASE} AS build
WORKDIR /src

# A layer of its own, which a change of the source leaves in the cache.
COPY run .
RUN ./run prepare busybox

COPY . .
ARG MESON_OPTIONS=
RUN meson setup build -Ddebug=false ${MESON_OPTIONS} && ninja -C build imsedge imsedge-lab

# DPDK's drivers, as in the names of Debian's librte-net-* packages. af_packet and memif need none.
ARG DRIVERS="af-xdp tap"
RUN config/packaging/image/make-tree build /image ${DRIVERS}

FROM scratch
COPY --from=build /image /
ENV PATH=/usr/local/bin:/usr/bin
VOLUME /var/lib/imsedge
CMD ["imsedge", "run"]
