#!/usr/bin/env bash
# MariaDB's server and client without its service, so that no system database is made or started, and SQLite's shell.
set -euo pipefail
PATH="$PATH:/usr/sbin"
if ! { command -v mariadbd && command -v mariadb-install-db && command -v sqlite3 && command -v openssl; } >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    mariadb-server-core mariadb-client-core sqlite3 openssl
fi
