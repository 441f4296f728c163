"""What differs between two captures of one bus, and whether chance explains it.

side        all that is gathered of one capture
steady      its registers that never changed
chance      how likely two rates are to differ by chance, and how much more would have to be captured
difference  findings, units, polls and registers, before and after
"""
