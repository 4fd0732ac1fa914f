#!/usr/bin/env bash
# SQLFluff, whose grammars check the SQL of the engines that no test can start. It needs Python 3.10 or later.
set -euo pipefail
cd "$(dirname "$0")/../.."
venv=.cache/sql-parser
version=4.5.0
if [ ! -e "$venv/installed-$version" ]; then
  python3 -m venv "$venv"
  "$venv/bin/pip" install --quiet --disable-pip-version-check "sqlfluff==$version"
  touch "$venv/installed-$version"
fi
