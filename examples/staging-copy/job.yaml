# A masked copy of the database that shop.sql makes. Set ROWFERRY_SECRET_PRODUCTION and ROWFERRY_SECRET_STAGING to the
# two URLs, and ROWFERRY_SECRET_MASK_KEY to a long random text. Then: rowferry run examples/staging-copy/job.yaml
tables: { include: ["*"], atomic: true }
read:
  url: { secret: PRODUCTION }
  snapshot: true
  maskKey: { secret: MASK_KEY }
  mask:
    "*.email": hash
    customers.id: hash
    orders.customer_id: hash
    customers.name: { constant: A. Customer }
    customers.password: null
write:
  url: { secret: STAGING }
  mode: overwrite
  copySchema: true
