"""Live sources. Nothing in this package writes to a port; `echo` is about what the system sends by itself.

source       the main process's end: starts the reader and takes its messages
translator   turns those messages into events
clock        the counter that stamps reads, and how its stamps follow the wall clock
between_transactions  finds such a moment, for a step of the clock
reader       the process that only reads and stamps, so that a busy screen cannot delay a timestamp
pair_readers  the same for the two ports of a four-wire bus
in_order     puts their messages into the order of time
four_wire    and makes the events of one bus of them
messages     what passes between the two
outbox       where the messages wait while the main process is busy
autobaud     finds the baud rate, in the reader process, before the capture starts
serial_port  a serial port, opened as quietly as the driver allows
echo         keeps a tty from echoing the bus while it is being opened
ftdi         an FTDI adapter read through libusb, with no tty
adapter      knows an unplugged adapter again
tcp          a transparent serial server
ports        which ports there are, and why one cannot be opened
"""
