"""Several archives of one pulsar: their template, DM against time, joined bands and TOAs."""
