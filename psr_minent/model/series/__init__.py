"""The science of a DM series: templates, fits to them, and the ties between bands."""
