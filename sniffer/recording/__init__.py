"""Saving that can be left alone for weeks. A module is imported only by a run that needs it.

series    numbered files
names     what they are called, and the lock that reserves those names
keeping   which of them are deleted, and when
cutting   when one file of a series ends and the next begins
trigger   keeps only the seconds around a match
unframed  the bytes that the framer still holds, so that a kill does not lose them
syncing   gets files onto the disk, beside the recording
outlet    writes to a pipe or terminal that may stop reading
printing  records through an outlet, with a count of those that did not fit
terminal  the screen's output through an outlet
"""
