#!/bin/sh
# Runs PostgreSQL for the coordinator. The password is PGPASSWORD, or a random one in PGPASSFILE.
set -eu
umask 077

# Process ids mean nothing across containers, so a lock takes the place of PostgreSQL's pid file.
exec 9>"$PGDATA.lock"
flock --nonblock 9 || { echo "error: another container is using $PGDATA" >&2 && exit 1; }
rm -f "$PGDATA/postmaster.pid"

if [ -z "${PGPASSWORD:-}" ]; then
    if [ ! -s "$PGPASSFILE" ]; then
        echo "*:*:*:semipfl:$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >"$PGPASSFILE.new"
        mv "$PGPASSFILE.new" "$PGPASSFILE"
    fi
    PGPASSWORD=$(cut -d: -f5 "$PGPASSFILE")
fi

# Runs the SQL on standard input with no server listening, and keeps it out of the log.
offline() {
    postgres --single -D "$1" -c exit_on_error=on -c log_min_error_statement=panic postgres \
        >/dev/null
}

if [ ! -d "$PGDATA" ]; then
    # Built aside, so that an interrupted first start leaves no half-made cluster.
    new=$PGDATA.new
    rm -rf "$new"
    initdb --pgdata "$new" --username postgres --auth trust --encoding UTF8 --locale C.UTF-8 \
        --data-checksums >/dev/null
    printf '%s\n' 'local all all trust' 'host semipfl semipfl all scram-sha-256' >"$new/pg_hba.conf"
    printf '%s\n' 'CREATE ROLE semipfl LOGIN' 'CREATE DATABASE semipfl OWNER semipfl' |
        offline "$new"
    mv "$new" "$PGDATA"
fi

# Kubernetes opens a volume to the group on every mount, which PostgreSQL refuses.
chmod 0700 "$PGDATA"
quoted=$(printf '%s' "$PGPASSWORD" | sed "s/'/''/g")
printf "ALTER ROLE semipfl PASSWORD '%s'\n" "$quoted" | offline "$PGDATA"
exec postgres -c listen_addresses='*' -c unix_socket_directories="$PGHOST" "$@"
