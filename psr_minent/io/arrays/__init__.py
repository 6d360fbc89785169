"""Observations that are stored as plain arrays. See "Arrays" in docs/formats.md.

common       Builds an `Observation` from an array; hdf5/ and text_arrays/ use it too
numpy_files  Reads .npy and .npz files, including fitburst's and CHIME/FRB's
pickled      Reads the plain data in a pickle, without running it
"""
