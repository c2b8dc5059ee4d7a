"""A document as YAML that a person would want to edit."""

import io
from collections.abc import Mapping
from typing import Any


def to_yaml(document: Mapping[str, Any]) -> str:
    """`document`, of JSON values, with equations as blocks and lists of plain values on one line."""
    from ruamel.yaml import YAML
    from ruamel.yaml.representer import SafeRepresenter

    class Readable(SafeRepresenter):
        def ignore_aliases(self, data: Any) -> bool:
            return True

        def text(self, value: str) -> Any:
            return self.represent_scalar("tag:yaml.org,2002:str", value, style="|" if "\n" in value else None)

        def items(self, value: list[Any]) -> Any:
            is_flat = not any(isinstance(each, list | dict) for each in value)
            return self.represent_sequence("tag:yaml.org,2002:seq", value, flow_style=is_flat)

    Readable.add_representer(str, Readable.text)
    Readable.add_representer(list, Readable.items)
    writer: Any = YAML(typ="safe", pure=True)
    writer.Representer = Readable
    writer.default_flow_style = writer.sort_base_mapping_type_on_output = False
    writer.width = 116
    stream = io.StringIO()
    writer.dump(dict(document), stream)
    return stream.getvalue()
