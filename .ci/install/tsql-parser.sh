#!/usr/bin/env bash
# teesql, a T-SQL parser that knows INSERT BULK. It needs Go 1.25. Optimising it would take far longer than it runs.
set -euo pipefail
cd "$(dirname "$0")/../../test/sqlserver/tsql-parser"
program=../../../.cache/tsql-parser
if [ ! "$program" -nt main.go ] || [ ! "$program" -nt go.mod ]; then
  go build -buildvcs=false -gcflags='github.com/sqlc-dev/teesql/...=-N -l' -o "$program" .
fi
