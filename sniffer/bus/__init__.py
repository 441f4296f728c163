"""Batches of events in, batches of records out. No I/O and no clock: time is an input.

pipeline    joins the stages, for live and saved traffic alike
lane        one bus's way through them
time_steps  finds where its times run backwards
framing     bytes to frames
pairing     frames to numbered records, each reply with its request
dissection  gives each record its profile and notes
tally       counts records, for the status line
"""
