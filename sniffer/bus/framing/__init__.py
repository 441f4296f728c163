"""Chunks of bytes in, cuts out. No I/O and no clock: time is an input.

framer    the streaming loop
plain     the quick path for frames that leave no doubt
search    weighs the evidence for a frame where there is doubt
sieve     spares the search the offsets in noise where no CRC is right
damage    divides what is left into damaged frames and noise
ascii_lines  finds Modbus ASCII frames, intact and damaged
window    the bytes not yet cut, with the silences measured between their reads
timing    learns how exact the source's times are, and estimates when a frame was on the wire
context   what the bus has shown so far: its units and the waiting request
stamped   for bytes from a log or a network, whose times measure no silence
wrapped   the same, where a dongle puts its own header and trailer around each frame
exact     finds that a source's times are a logic analyzer's, and then the silences that break the standard
pauses    tells a sender's pause inside a frame from a receiver's delay, where the times are a host's
two_pairs a framer for each pair of a four-wire bus, and their cuts merged
strict    the alternative: silence alone
pace      finds the baud rate of a file that does not state it
"""
