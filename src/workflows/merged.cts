// What the plugin bundles in place of a worker's own workflows. A workflow of the worker's wins a plain name.
export = { ...require('./registered.js'), ...require('rowferry-host-workflows') };
