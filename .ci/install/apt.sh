#!/usr/bin/env bash
# Debian's packages, by a command that each brings. MariaDB comes without its service, so that no system database is
# made or started.
set -euo pipefail
PATH="$PATH:/usr/sbin"
missing=()
for pair in mariadbd:mariadb-server-core mariadb:mariadb-client-core sqlite3:sqlite3 openssl:openssl \
  javac:default-jdk-headless mvn:maven; do
  command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
done
if [ ${#missing[@]} -gt 0 ]; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi
