"""Files as bytes and text, whatever their format.

binary   Reads any part of a file, gzipped or not, from any thread
text     Decodes text files, and reads lists of names
limits   Says how large a file and its dimensions may be
atomic   Replaces a file in one step
stamp    Records what an output was made from
network  Downloads a file
"""
