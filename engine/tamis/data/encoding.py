"""Bytes to text."""


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str]:
    return content.decode("utf-8-sig"), "utf-8"
