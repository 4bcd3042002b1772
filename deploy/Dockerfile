# Targets: client, coordinator, database. Build from the repository's root.
ARG BASE_IMAGE=debian:bookworm-slim
ARG TORCH_CPU_INDEX=https://download.pytorch.org/whl/cpu

FROM ${BASE_IMAGE} AS base
# A new volume takes the owner and mode of the folder that it is mounted on.
RUN groupadd --gid 10001 semipfl \
 && useradd --uid 10001 --gid 10001 --home-dir /var/lib/semipfl --shell /bin/false semipfl \
 && install -d -o 10001 -g 10001 -m 0700 /var/lib/semipfl /srv/invite /srv/password

FROM base AS python
RUN apt-get update \
 && apt-get install --yes --no-install-recommends ca-certificates python3 \
 && rm -rf /var/lib/apt/lists/* \
 && python3 -m venv --without-pip /opt/semipfl
ENV PATH=/opt/semipfl/bin:$PATH PYTHONUNBUFFERED=1

FROM python AS builder
RUN apt-get update && apt-get install --yes --no-install-recommends python3-pip
ENV PIP_PYTHON=/opt/semipfl/bin/python PIP_NO_CACHE_DIR=1 PIP_CONSTRAINT=/src/constraints.txt
ARG PIP_OPTIONS=""
WORKDIR /src
COPY constraints.txt ./
COPY scripts/install_torch.sh scripts/

# Dependencies come in through an empty project, so that a change of code reuses their layers.
FROM scratch AS outline
COPY pyproject.toml LICENSE /
COPY LICENSE /README.md
COPY common/semipfl/__init__.py /common/semipfl/

FROM builder AS client-packages
ARG PIP_OPTIONS=""
ARG TORCH_CPU_INDEX
ARG EXTRAS=""
RUN case ",${EXTRAS}," in *,torch,* | *,server,* | *,demo,*) \
        TORCH_CPU_INDEX="${TORCH_CPU_INDEX:-}" sh scripts/install_torch.sh /usr/bin/python3 ${PIP_OPTIONS} ;; \
    esac
COPY --from=outline / ./
# Only seglearn's recordings are used, which need none of its dependencies.
RUN pip install ${PIP_OPTIONS} ".${EXTRAS:+[$EXTRAS]}" \
 && pip install ${PIP_OPTIONS} --no-deps seglearn==1.2.5 \
 && pip uninstall --yes semipfl

FROM builder AS coordinator-packages
ARG PIP_OPTIONS=""
ARG TORCH_CPU_INDEX
RUN TORCH_CPU_INDEX="${TORCH_CPU_INDEX:-}" sh scripts/install_torch.sh /usr/bin/python3 ${PIP_OPTIONS}
ARG EXTRAS=""
COPY --from=outline / ./
RUN pip install ${PIP_OPTIONS} ".[server,postgres${EXTRAS:+,$EXTRAS}]" \
 && pip install ${PIP_OPTIONS} --no-deps seglearn==1.2.5 \
 && pip uninstall --yes semipfl

FROM builder AS project
ARG PIP_OPTIONS=""
COPY . ./
RUN pip install ${PIP_OPTIONS} --no-deps .

FROM base AS database
RUN mkdir /etc/postgresql-common \
 && echo 'create_main_cluster = false' > /etc/postgresql-common/createcluster.conf \
 && apt-get update \
 && apt-get install --yes --no-install-recommends postgresql-15 \
 && rm -rf /var/lib/apt/lists/* /etc/ssl/private/*
ENV PATH=/usr/lib/postgresql/15/bin:$PATH PGDATA=/var/lib/semipfl/postgresql \
    PGHOST=/tmp PGUSER=semipfl PGPASSFILE=/srv/password/pgpass
COPY deploy/database.sh /usr/local/bin/
USER 10001:10001
EXPOSE 5432
# SIGTERM would wait for every connection to close.
STOPSIGNAL SIGINT
ENTRYPOINT ["sh", "/usr/local/bin/database.sh"]

FROM python AS coordinator
COPY --from=coordinator-packages /opt/semipfl /opt/semipfl
COPY --from=project /opt/semipfl /opt/semipfl
ENV SEMIPFL_STATE=/var/lib/semipfl/state
USER 10001:10001
EXPOSE 8080 50051
CMD ["semipfl", "server"]

FROM python AS client
COPY --from=client-packages /opt/semipfl /opt/semipfl
COPY --from=project /opt/semipfl /opt/semipfl
ENV SEMIPFL_STATE=/var/lib/semipfl/state
USER 10001:10001
CMD ["semipfl", "client"]
