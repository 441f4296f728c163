"""Holds a master's own log against a tap of the same time.

views        each of the two as a list of exchanges
alignment    which exchange of the one is which of the other
fates        what became of each reply between the wire and the master's program
comparison   the two lined up and counted, and whether they are of the same traffic
conclusions  the findings that take both
revision     what those do to the tap's own findings
"""
