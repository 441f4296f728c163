"""Modbus in captured network traffic. Packets in, each connection's events out.

layers        strips the link and IP headers, and joins fragments
traffic       the table of connections, and the count of what was passed over
tcp           puts a connection's segments in order, and finds what the capture missed
conversation  one connection's bytes: held until their protocol is known, then a bus
evidence      tells the protocol and the units' end from the bytes
rtu           finds RTU frames in a stream, and keeps the two directions from cutting into them
piece         what these hand to one another
"""
