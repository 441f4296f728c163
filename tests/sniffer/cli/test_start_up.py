import subprocess
import sys


def test_the_command_line_starts_without_heavy_modules():
    heavy = {"textual", "rich", "serial", "voluptuous", "jinja2", "pyshark", "openpyxl", "yaml", "numpy"}
    code = f"import sys, sniffer.cli.commands, sniffer.cli.decode; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
