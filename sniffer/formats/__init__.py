"""Capture files. One module a format, and one table of them in `detect`.

files         the source that reads files one after another
detect        tells the format from the content
chunklog      `time,hex` rows, one for each read from a port
raw           bytes and nothing else
pcap, pcapng  the two containers, read and written
exported_pdu  what rtusniff puts in their packets
writer        saves records in either container
"""
