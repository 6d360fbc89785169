"""Read observations and the other files that a user gives. `formats.load` is the way in.

The readers, each of which returns an `Observation`:

    psrfits/      PSRFITS, in fold mode and in search mode
    sigproc/      SIGPROC filterbanks
    timer         Timer archives
    pfd           PRESTO's .pfd files
    arrays/       NumPy's .npy and .npz files, and the steps that all readers of arrays share
    hdf5/         Candidates of `your` and FETCH, and CHIME/FRB's files
    text_arrays/  Tables of numbers, and the output of `pdv -t`
    bindings      Any archive, through PSRCHIVE, which `psrchive_process` keeps apart from us

What the readers share:

    formats       Recognises a file's format, and chooses its reader
    overrides     Applies the user's options in place of a header's values
    search_mode/  Unpacks search-mode samples, and joins the files of one observation
    join_archives Joins archives that follow each other in time
    polarisation  Says which polarisation products add up to total intensity
    files/        Opens, decodes, downloads and replaces files, within limits of size

Files that are not observations:

    par/          Timing ephemerides
    predictors/   Polycos and tempo2's predictors
    results       Results that --json saved
    public_data   The example files that `psr-minent fetch-data` downloads
    user_data     The one rule for when an output may replace a file
    names         Decides whether two files name the same pulsar

To add a format:

1. Write a module with `recognises(head)`, which tests a file's first bytes, and
   `read(file, read_options)`, which takes a `BinaryFile` and returns an `Observation`.
2. Pass the header's dimensions to `files.limits.check_shape` before allocating anything, and refuse
   a bad file with `errors.file_error`, which takes a cause and a cure. Give the samples of a large
   file as `LazyData`. If the format holds only an array, let `arrays/` build the `Observation`.
3. Add it to `formats.read_builtin` (an array format, to `formats._ARRAY_READERS`), to the message
   that lists the known formats, to docs/formats.md and to tests/fuzz.py.
"""
