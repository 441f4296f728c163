"""Cuts in, numbered records out: who sent each frame, and which request it belongs to.

pairer        pairs the frames: retries, late replies, missing replies
direction     decides who sent a frame, from its form, the conversation and the time
conversation  the latest request, and the older ones that may still be answered
hindsight     learns from how each exchange ended
mending       notes what happened to a damaged record, where a right CRC proves it
sides         learns which of a log's Tx and Rx is the master
modbus_tcp    the pairer for Modbus/TCP, which goes by transaction id
habits        what the bus has shown about its latencies, its master's timeout and its echo
"""
