"""What the tests of `send` share."""

from collections import Counter
from pathlib import Path

# At ε = 16, about one signal in four million is not the true type.
FAITHFUL = {"epsilon": 16.0, "mechanism": {"kind": "randomized_response"}}
MEMBER = {"name": "member", "labels": ["0", "1", "else"], "other": "else"}


def save(content, name="p.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def sent(cli, *arguments):
    answer = cli.json("send", *arguments)
    return answer["sent"], answer["already_sent"]


def signals(cli, name):
    """How many reports have each signal, which under FAITHFUL is the position of the label."""
    return Counter(report["signal"] for report in cli.json("export", name))
