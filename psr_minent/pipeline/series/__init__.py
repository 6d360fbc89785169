"""DM against time. `build.py` is the way through the other modules."""
