import java.sql.*;
import java.util.HexFormat;

/** Prints each result as Microsoft's JDBC driver reads it: its type, then each value in hex or "-". */
class ReadBack {
  public static void main(String[] arguments) throws Exception {
    try (Connection connection = DriverManager.getConnection(arguments[0])) {
      for (int number = 0; number < Integer.parseInt(arguments[1]); number++) {
        ResultSet rows = connection.createStatement().executeQuery("ECHO " + number);
        StringBuilder line = new StringBuilder(rows.getMetaData().getColumnTypeName(1));
        while (rows.next()) {
          String value = rows.getString(1);
          line.append(' ').append(value == null ? "-" : HexFormat.of().formatHex(value.getBytes("UTF-8")));
        }
        System.out.println(line);
      }
    }
  }
}
