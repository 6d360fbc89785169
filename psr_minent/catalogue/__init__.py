"""Compare saved results with the ATNF pulsar catalogue. Measuring never imports this."""
