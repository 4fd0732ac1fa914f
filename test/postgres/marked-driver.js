// A build of pg that the server can tell from the usual one.
import pg from 'pg';

class Client extends pg.Client {
  constructor(config) {
    super({ ...config, application_name: 'marked' });
  }
}

export default { ...pg, Client };
