"""srsRAN 4G: installing the adapter into a checkout, and running a cell without a radio."""
