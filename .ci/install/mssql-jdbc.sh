#!/usr/bin/env bash
# Microsoft's JDBC driver, which the tests use as an independent reader of our bulk-load bytes. It needs a JDK and Maven.
set -euo pipefail
cd "$(dirname "$0")/../.."
version=13.6.2.jre11
if [ ! -e ".cache/mssql-jdbc/mssql-jdbc-$version.jar" ]; then
  mvn --quiet --batch-mode dependency:copy -DoutputDirectory=.cache/mssql-jdbc \
    "-Dartifact=com.microsoft.sqlserver:mssql-jdbc:$version"
fi
