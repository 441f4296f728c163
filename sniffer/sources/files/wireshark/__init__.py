"""Captures that are opened with tshark, through pyshark.

containers  capture files that only Wireshark opens
usb         USB captures of a serial adapter, as events
adapters    which USB devices are serial adapters, and which endpoints make a port
chips       what each adapter chip puts in its control transfers and between its bytes
urb         the usbmon and USBPcap headers
packets     a file's packets, from tshark's output
process     tshark as a child process; the only module that imports pyshark
program     where tshark is, and how to install it
"""
