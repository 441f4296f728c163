"""rtusniff as a capture interface of Wireshark.

commands  install and uninstall, and what Wireshark runs
launcher  the script in Wireshark's extcap folder
answers   what Wireshark is told when it asks for interfaces and settings
fifo      the pipe that Wireshark reads the capture from
"""
