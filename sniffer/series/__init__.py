"""Saved captures to the tables of a diagnosis, a long series on all cores.

jobs     splits the files into jobs, and joins what they find
workers  the processes that do them
packing  tables as bytes, and back with other frame numbers
"""
