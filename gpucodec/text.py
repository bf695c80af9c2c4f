"""Users' text, made safe to show."""


def printable(text: str, encoding: str | None = "utf-8") -> str:
    """Escape control characters, bytes that are not UTF-8, and what `encoding` cannot hold."""
    shown = "".join(
        c
        if c.isprintable()
        else f"\\x{ord(c) & 255:02x}"
        if "\udc80" <= c <= "\udcff"
        else ascii(c)[1:-1]
        for c in text
    )
    return shown.encode(encoding or "ascii", "backslashreplace").decode(encoding or "ascii")
