"""Text from the bus or a file stays text: it cannot steer a terminal or run in a spreadsheet."""


def printable(text: str) -> str:
    """Control characters, line breaks and direction overrides are shown as escapes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def spreadsheet_cell(text: str) -> str:
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
