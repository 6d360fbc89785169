"""Phase predictors, which give a pulsar's phase against time: tempo's polycos and tempo2's series.

segments: either kind as a list of `Segment`s, and the periods that they give.
text_files: the reader of a predictor in a file of its own.

`psrfits/predictor_tables.py` reads the predictor inside an archive.
"""
