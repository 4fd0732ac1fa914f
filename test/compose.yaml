# Real servers for the conformance suite. `npm run test:servers` starts them, sets the variables, and removes them.
name: rowferry-test
services:
  sqlserver:
    image: mcr.microsoft.com/mssql/server:2022-latest
    platform: linux/amd64
    environment:
      ACCEPT_EULA: ${ACCEPT_EULA:?set ACCEPT_EULA=Y to accept the licence of SQL Server Developer Edition}
      MSSQL_PID: Developer
      MSSQL_SA_PASSWORD: ${ROWFERRY_TEST_PASSWORD:?}
    ports:
      - 127.0.0.1:${SQLSERVER_PORT:?}:1433
    healthcheck:
      test: /opt/mssql-tools18/bin/sqlcmd -C -b -S localhost -U sa -P "$$MSSQL_SA_PASSWORD" -Q "SELECT 1"
      interval: 5s
      retries: 60
  oracle:
    image: gvenzl/oracle-free:23-slim-faststart
    environment:
      ORACLE_PASSWORD: ${ROWFERRY_TEST_PASSWORD:?}
      APP_USER: rowferry
      APP_USER_PASSWORD: ${ROWFERRY_TEST_PASSWORD:?}
    ports:
      - 127.0.0.1:${ORACLE_PORT:?}:1521
    healthcheck:
      test: [CMD, healthcheck.sh]
      interval: 5s
      retries: 120
